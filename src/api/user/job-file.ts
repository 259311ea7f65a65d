import fs from 'node:fs/promises';
import { SourceMap } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import type { BuildFailure, Loader, Plugin } from 'esbuild';
import { messageOf, present, QueryError } from '../../common/errors.js';
import { API_KEY, BUNDLE_FOOTER, type Evaluate, importBundle, openBundle } from '../../worker/user/bundle.js';
import { esbuild, placeOf } from './source.js';

const PACKAGE = 'dovetail-join';
const PACKAGES = /(^|[\\/])node_modules[\\/]/;

export type JobBundle = Readonly<{ text: string; sourceMap: string }>;

/** A job file, bundled with its imports. */
export class JobFile {
  /** The one that this process runs. */
  static current?: JobFile;

  /** The bundle's name in stack traces, once it is loaded. */
  url?: string;
  private copy?: Promise<Evaluate>;

  private constructor(
    readonly text: string,
    readonly map: SourceMap,
    /** The user's own files, as `placeOf` names them. */
    readonly ownFiles: ReadonlySet<string>,
    private readonly api: object,
  ) {}

  /** The file's imports of this package become `api`, whether or not the package is installed beside it. */
  static async bundle(file: string, api: object): Promise<JobFile> {
    return JobFile.from(await bundleJob(file, api), api);
  }

  static from({ text, sourceMap }: JobBundle, api: object): JobFile {
    const map = JSON.parse(sourceMap);
    const own = map.sources.filter((source: string) => !PACKAGES.test(source) && !source.startsWith(`${PACKAGE}:`));
    return new JobFile(text, new SourceMap(map), new Set(own), api);
  }

  /** Runs the file's top level, and gives its default export. */
  async load(): Promise<unknown> {
    JobFile.current = this;
    const module = await importBundle(this.text, this.api, (url) => {
      this.url = url;
    });
    return module.default;
  }

  /** The file's variables as a worker finds them. */
  inWorker(): Promise<Evaluate> {
    this.copy ??= openBundle(this.text);
    return this.copy;
  }

  /** Whether an error came from the job's own code, and not from an action that it awaited. */
  threw(error: unknown): boolean {
    const [, url] = /^\s+at .*?(file:\S+?):\d+:\d+/m.exec(error instanceof Error ? (error.stack ?? '') : '') ?? [];
    return !(error instanceof Error) || url === this.url;
  }

  /** The file and line of the user's code that an error came through. */
  locate(error: unknown): string | undefined {
    const stack = error instanceof Error ? (error.stack ?? '') : '';
    for (const [, url = '', line, column] of stack.matchAll(/(file:\S+?):(\d+):(\d+)/g)) {
      const place = url === this.url && placeOf(url, this.map, Number(line) - 1, Number(column) - 1);
      if (place && this.ownFiles.has(place.file)) return `${place.file}:${place.line}`;
    }
    return undefined;
  }
}

export async function bundleJob(file: string, api: object): Promise<JobBundle> {
  if (!(await fs.stat(file).catch(() => undefined))?.isFile())
    throw new QueryError('MISSING_INPUT', `there is no job file ${file}; check the path`);
  const entry = path.resolve(file);
  const { outputFiles } = await esbuild()
    .build({
      entryPoints: [entry],
      absWorkingDir: process.cwd(),
      outfile: 'job.mjs',
      write: false,
      bundle: true,
      platform: 'node',
      target: 'node20',
      format: 'esm',
      sourcemap: 'external',
      sourcesContent: false,
      // Bundled CommonJS modules require Node's own, and an ES module has no `require`.
      banner: { js: "const require = (await import('node:module')).createRequire(import.meta.url);" },
      footer: { js: BUNDLE_FOOTER },
      plugins: [provideApi(api), keepLocations],
      logLevel: 'silent',
    })
    .catch((error: unknown) => {
      throw bundlingError(file, error);
    });
  const output = (ending: string) => present(outputFiles.find((each) => each.path.endsWith(ending))).text;
  return { text: output('.mjs'), sourceMap: output('.map') };
}

function provideApi(api: object): Plugin {
  const exports = Object.keys(api).map((name, i) => `const api${i} = api.${name}; export { api${i} as ${name} };`);
  const contents = [`const api = globalThis[Symbol.for('${API_KEY}')];`, ...exports].join('\n');
  return {
    name: PACKAGE,
    setup(build) {
      build.onResolve({ filter: new RegExp(`^${PACKAGE}$`) }, () => ({ path: 'exports', namespace: PACKAGE }));
      build.onLoad({ filter: /^/, namespace: PACKAGE }, () => ({ contents }));
    },
  };
}

/** Keeps `import.meta.url` pointing at each source file, so that a job finds the files beside it. */
const keepLocations: Plugin = {
  name: 'locations',
  setup(build) {
    build.onLoad({ filter: /\.m?[jt]s$/, namespace: 'file' }, async ({ path: file }) => {
      const text = await fs.readFile(file, 'utf8');
      if (!text.includes('import.meta')) return undefined;
      const meta = { url: pathToFileURL(file).href, filename: file, dirname: path.dirname(file) };
      const define = Object.entries(meta).map(([key, value]) => [`import.meta.${key}`, JSON.stringify(value)]);
      const loader: Loader = file.endsWith('ts') ? 'ts' : 'js';
      const options = { loader, define: Object.fromEntries(define), sourcefile: path.basename(file) };
      return { contents: (await esbuild().transform(text, { ...options, sourcemap: 'inline' })).code };
    });
  },
};

function bundlingError(file: string, error: unknown): QueryError {
  const [first] = (error as Partial<BuildFailure>).errors ?? [];
  const at = first?.location ? `${first.location.file}:${first.location.line}: ` : '';
  return new QueryError('USER_CODE', `cannot bundle ${file}: ${at}${first?.text ?? messageOf(error)}`);
}
