// Who wrote a function, and where.
import { present } from '../../common/errors.js';
import { OWN_LOCATION } from '../../common/load-package.js';
import type { FunctionNode } from '../../formats/shipment.js';
import type { Inspector, Script } from './inspector.js';
import type { JobFile } from './job-file.js';
import { originOf, placeOf } from './source.js';

/** Not known where an app has bundled Dovetail, whose code then counts as the app's. */
const OWN_FOLDER = /^(.*\/)common\/load-package\.[jt]s$/.exec(OWN_LOCATION)?.[1];

/** `runtime` is V8, Node or Dovetail, whose functions cannot be copied. */
export type Author = 'user' | 'package' | 'runtime';

export const NO_ORIGIN = { file: '', marks: [] } as const;

export class Authors {
  private readonly lines = new Map<Script | JobFile, readonly string[]>();

  constructor(
    private readonly inspector: Inspector,
    private readonly jobFile: JobFile | undefined,
  ) {}

  of(code: unknown): Author {
    const closure = typeof code === 'function' ? this.inspector.closureOf(code) : undefined;
    if (!closure) return 'runtime';
    const { url } = closure.script;
    const { jobFile } = this;
    // What `new Function` makes has no script of its own.
    if (url === '') return 'package';
    if (jobFile) {
      if (!jobFile.isBundle(url)) return 'runtime';
      return jobFile.ownFiles.has(placeOf(url, jobFile.map, closure.line, closure.column).file) ? 'user' : 'package';
    }
    if (url.startsWith('node:') || (OWN_FOLDER && url.startsWith(OWN_FOLDER))) return 'runtime';
    return /[\\/]node_modules[\\/]/.test(url) ? 'package' : 'user';
  }

  originOf(code: object, text: string): Pick<FunctionNode, 'file' | 'marks'> {
    const { script, line, column } = present(this.inspector.closureOf(code));
    const lines = this.linesOf(script, script.source);
    return originOf(text, { url: script.url, lines, line, column }, this.jobFile?.map);
  }

  /** Without the inspector, only a job file can be searched for a function. */
  originOfText(text: string): Pick<FunctionNode, 'file' | 'marks'> {
    const { jobFile } = this;
    const start = jobFile?.text.indexOf(text) ?? -1;
    if (!jobFile || start < 0 || jobFile.text.includes(text, start + 1)) return NO_ORIGIN;
    const before = jobFile.text.slice(0, start).split('\n');
    const at = { line: before.length - 1, column: present(before.at(-1)).length };
    return originOf(text, { url: '', lines: this.linesOf(jobFile, () => jobFile.text), ...at }, jobFile.map);
  }

  private linesOf(key: Script | JobFile, source: () => string): readonly string[] {
    if (!this.lines.has(key)) this.lines.set(key, source().split('\n'));
    return present(this.lines.get(key));
  }
}
