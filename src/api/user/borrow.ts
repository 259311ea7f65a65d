// A worker can make a job file's top-level values afresh, by running the top level. That would silently lose what the
// job has done to one since. So all that such a value leads to, closures included, is surveyed twice: as it is, and
// in a fresh copy of the bundle. The two must be alike.
import { Hash } from 'node:crypto';
import { inspect, types } from 'node:util';
import { messageOf, present, QueryError } from '../../common/errors.js';
import type { ValueNode } from '../../formats/shipment.js';
import * as api from '../../index.js';
import { DataFrame } from '../data-frame.js';
import type { Authors } from './authors.js';
import { Capture, type Policy } from './capture.js';
import { propertyOf } from './copy-object.js';
import type { Closure, Inspector } from './inspector.js';
import type { JobFile } from './job-file.js';
import { knownValue, textOf } from './known.js';
import { type Path, unnamed } from './path.js';
import { parseFunction } from './syntax.js';

type Borrowed = Path & Readonly<{ code: string; value: unknown }>;

/** A survey's messages name the borrowed value, and nothing within it. */
const inside = ({ owner, label, code }: Borrowed): Path => ({ owner, label, code, isInside: true });

const WAY_OUT = 'give the function plain data, such as arrays, objects and Maps, or make the value inside it';

export class Borrowing {
  /** All that the borrowed values lead to, as it is now. Nothing if none is borrowed. */
  survey?: Capture;
  private readonly borrowed = new Map<unknown, Borrowed>();
  /** The borrowed values that the survey starts from. */
  private readonly surveyed: Borrowed[] = [];

  constructor(
    private readonly file: JobFile,
    private readonly inspector: Inspector,
    private readonly authors: Authors,
    private readonly unsendable: (value: unknown, path: Path) => QueryError,
  ) {}

  policy(borrowsPackages: boolean): Policy {
    return {
      isTopLevel: this.isTopLevel,
      borrowsPackages,
      reached: this.survey,
      otherwise: (value, path) => {
        const { code } = path;
        if (code === undefined || isUnreadable(value) || isOfApi(value)) throw this.unsendable(value, path);
        const root = this.borrowed.get(value) ?? { ...path, code, value };
        this.borrowed.set(value, root);
        return { kind: 'bundled', code: root.code };
      },
    };
  }

  /** Surveys the values that have been borrowed since the last call, and says whether there were any. */
  surveyAnew(): boolean {
    const added = [...this.borrowed.values()].slice(this.surveyed.length);
    for (const root of added) {
      this.survey ??= this.newSurvey();
      this.survey.add(root.value, inside(root));
      this.surveyed.push(root);
    }
    return added.length > 0;
  }

  /** Refuses what would not be the same in a worker. `copied` has the values that are not borrowed. */
  async check(copied: Capture): Promise<void> {
    const { survey } = this;
    if (!survey) return;
    this.refuseSplitVariables(survey, copied);
    const refuse = ({ owner, label }: Path, why: string) =>
      new QueryError(
        'USER_CODE',
        `${owner} uses "${label}", which the workers must make afresh, but ${why}; ${WAY_OUT}`,
      );
    const evaluate = await this.file.inWorker().catch((error: unknown) => {
      throw refuse(present(this.surveyed[0]), `the job file cannot be loaded twice (${messageOf(error)})`);
    });
    const fresh = this.newSurvey();
    const changed = (path: Path) =>
      refuse(path, `${changedVariable(survey, fresh) ?? 'it'} is not as loading the job file leaves it`);
    const isSame = (a: unknown, b: unknown) => JSON.stringify(a) === JSON.stringify(b);
    for (const root of this.surveyed) {
      let value: unknown;
      try {
        value = evaluate(root.code);
      } catch {
        throw changed(root);
      }
      if (!isSame(fresh.add(value, inside(root)), survey.refTo(root.value))) throw changed(root);
    }
    const differing = survey.nodes.findIndex((node, id) => !isSame(node, fresh.nodes[id]));
    if (differing >= 0) throw changed(present(survey.paths[differing]));
    const holder = survey.weak.holderOf(copied.values.filter((value) => !survey.find(value)));
    if (holder) throw refuse(holder, "it knows one of the job's objects by its identity");
  }

  private readonly isTopLevel = (closure: Closure, depth: number) =>
    closure.scopes[depth]?.description === 'Module' && this.file.isBundle(closure.script.url);

  /** A copied function has its own top-level variables, and a borrowed one has the bundle's. */
  private refuseSplitVariables(survey: Capture, copied: Capture): void {
    const theirs = new Map<string, boolean>();
    for (const { name, isInModule, isAssigned } of survey.bindings)
      if (isInModule) theirs.set(name, isAssigned || theirs.get(name) === true);
    const split = copied.bindings.find(
      ({ name, isInModule, isAssigned }) => isInModule && theirs.has(name) && (isAssigned || theirs.get(name)),
    );
    if (split)
      throw new QueryError(
        'USER_CODE',
        `${split.owner} shares the variable "${split.name}" with a value that the workers must make afresh; keep it in an object, as in state.count`,
      );
  }

  private newSurvey(): Capture {
    return new Capture(this.inspector, this.authors, {
      isTopLevel: this.isTopLevel,
      isSurvey: true,
      otherwise: (value, path, capture) => this.describe(value as object, path, capture),
    });
  }

  /** All that can be seen of a value that cannot be copied. The node serves only to be compared. */
  private describe(value: object, path: Path, capture: Capture): ValueNode {
    const isRuntimes = this.authors.of(typeof value === 'function' ? value : value.constructor) === 'runtime';
    const within = { ...unnamed(path), isInside: true };
    const held: unknown[] = [];
    if (typeof value === 'function') {
      const text = textOf(value);
      held.push(text);
      const closure = isRuntimes ? undefined : this.inspector.closureOf(value);
      if (closure) held.push(...variablesOf(capture, value, closure, text, within));
    } else if (isRuntimes) held.push(shown(value));
    if (isRuntimes && typeof value === 'function')
      return { kind: 'array', items: held.map((each) => capture.ref(each, within)) };
    held.push(...this.inspector.privatesOf(value).flat());
    if (types.isMap(value) || types.isSet(value)) held.push([...value.entries()]);
    const prototype = Object.getPrototypeOf(value);
    if (!isRuntimes || knownValue(prototype)) held.push(prototype);
    // Node's own symbols lead to its counters and handles, which no two objects have alike.
    const keys = isRuntimes ? Object.keys(value) : Reflect.ownKeys(value);
    return {
      kind: 'array',
      items: held.map((each) => capture.ref(each, within)),
      properties: keys.map((key) => propertyOf(capture, value, key, { ...path, isInside: true })),
    };
  }
}

/** A function that cannot stand alone is taken to use each variable whose name is in its text. */
function variablesOf(capture: Capture, code: object, closure: Closure, text: string, path: Path): unknown[] {
  const alone = text.replace(/\bsuper\b|\beval\b/g, 'this').replace(/\.\s*#/g, '.');
  const parsed = parseFunction(`function () { return (${alone}); }`) ?? parseFunction(alone);
  const uses = parsed?.uses ?? new Map(text.match(/[\w$]+/g)?.map((word) => [word, { isAssigned: true }]));
  capture.mentions.addText(text, path);
  return [...uses].flatMap(([name, use]) => {
    const depth = closure.scopes.findLastIndex(({ object }) => Object.hasOwn(object, name));
    if (depth < 0) capture.mentions.addGlobal(name, use, path);
    return depth < 0 ? [] : [JSON.stringify(capture.variable(code, closure, depth, name, use, path))];
  });
}

/** The first variable whose simple value differs, if the two surveys are alike up to it. */
function changedVariable(now: Capture, fresh: Capture): string | undefined {
  for (const [i, { name, value }] of fresh.bindings.entries()) {
    const other = now.bindings[i];
    if (other?.name !== name) return undefined;
    if (Object(value) !== value && typeof value !== 'symbol' && !Object.is(value, other.value))
      return `its variable "${name}"`;
  }
  return undefined;
}

/** Whether it is one of this package's exports, or a session or a frame. */
export const isOfApi = (value: unknown) =>
  value instanceof DataFrame || value instanceof api.Session || Object.values<unknown>(api).includes(value);

/** How far an iterator has got cannot be seen. */
const isUnreadable = (value: unknown) => /(Iterator|Generator)\]$/.test(Object.prototype.toString.call(value));

function shown(value: object): string {
  if (value instanceof Hash) return value.copy().digest('hex');
  const options: unknown = Reflect.get(value, 'resolvedOptions');
  const state = typeof options === 'function' ? options.call(value) : value;
  return inspect(state, { depth: 8, maxArrayLength: null, maxStringLength: null, breakLength: Infinity });
}
