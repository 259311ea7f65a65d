import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';

/** Where this code runs from. An app that bundles it as CommonJS has no `import.meta`. */
export const OWN_LOCATION: string = import.meta.url ?? pathToFileURL(__filename).href;

/** Loads a package or one of Node's modules at once, in a way that bundlers leave alone. */
export function loadPackage<T>(name: string): T {
  return createRequire(OWN_LOCATION)(name);
}
