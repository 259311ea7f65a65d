// What code can change for a whole process: its globals, the members of those, and its environment.

type Descriptors = Readonly<Record<PropertyKey, PropertyDescriptor | undefined>>;

/** Node changes these as it runs. */
const LIVE = new Set<unknown>([process, console]);

/** The global object, the objects and classes that come with it, and their prototypes, each with its name. */
function builtIns(): Map<object, string> {
  const found = new Map<object, string>([[globalThis, 'globalThis']]);
  for (const [name, { value, enumerable }] of Object.entries(Object.getOwnPropertyDescriptors(globalThis))) {
    // What a program has put there itself is enumerable.
    if (enumerable || Object(value) !== value || found.has(value) || LIVE.has(value)) continue;
    found.set(value, name);
    if (typeof value === 'function' && value.prototype) found.set(value.prototype, `${name}.prototype`);
  }
  return found.set(Object.getPrototypeOf(Int8Array.prototype), 'Object.getPrototypeOf(Int8Array.prototype)');
}

/** Returns a function that puts the globals and their members back as they are now. */
export function saveGlobals(): () => void {
  const saved = [...builtIns().keys()].map(
    (holder) => [holder, Object.getOwnPropertyDescriptors(holder) as Descriptors] as const,
  );
  return () => {
    for (const [holder, descriptors] of saved) {
      for (const key of new Set([...Reflect.ownKeys(holder), ...Reflect.ownKeys(descriptors)])) {
        const was = Object.hasOwn(descriptors, key) ? descriptors[key] : undefined;
        const now = Object.getOwnPropertyDescriptor(holder, key);
        if (!was) Reflect.deleteProperty(holder, key);
        // Node's lazy globals are getters, which replace themselves with what they load.
        else if (!Object.is(was.value, now?.value) || was.get !== now?.get) Reflect.defineProperty(holder, key, was);
      }
    }
  };
}

/** The same, for the environment too. */
export function saveProcess(): () => void {
  const [restoreGlobals, env] = [saveGlobals(), { ...process.env }];
  return () => {
    restoreGlobals();
    for (const name of Object.keys(process.env))
      if (!Object.hasOwn(env, name) && isPrograms(name)) delete process.env[name];
    for (const [name, value] of Object.entries(env))
      if (process.env[name] !== value && isPrograms(name)) process.env[name] = value;
  };
}

/** Whether an environment variable is free for a program to set. A worker itself depends on the others. */
export const isPrograms = (name: string) => !/^(_?(AWS|X_AMZN|DOVETAIL|DUCKDB|LAMBDA)_)/.test(name);

let undo: (() => void) | undefined;
let isDriver = false;

/** Says that tasks run in the driver's own process, whose state is already theirs and is not theirs to undo. */
export function shareProcess(): void {
  isDriver = true;
}

export const sharesProcess = () => isDriver;

/** A warm worker must not show one job what another has left. */
export function resetProcess(): void {
  if (isDriver) return;
  undo?.();
  undo ??= saveProcess();
}

export function setEnv(env: Readonly<Record<string, string | null>> = {}): void {
  if (isDriver) return;
  for (const [name, value] of Object.entries(env)) {
    if (value === null) delete process.env[name];
    else process.env[name] = value;
  }
}

/** The values that tests have lent to tasks in their own process. */
export const lent = new Map<number, unknown>();
