// What must be known of the keys of JSON records that have not been inspected, found by one search of their text.
import { foldName } from '../../common/quote.js';
import { isFloat, isInteger } from '../../plan/types.js';
import type { Declared } from './declared.js';
import { literalOf, STEP } from './familiar.js';

const literal = (name: string) => literalOf(Buffer.from(name));
const anyCase = (name: string) =>
  literal(name).replace(/\\x..|[a-z]/gi, (found) =>
    found.length > 1 ? found : `[${found.toLowerCase()}${found.toUpperCase()}]`,
  );

export class KeyWatch {
  /** The columns' names, and the keys that are one of them in another case. */
  readonly spellings: Set<string>;
  private readonly numeric: Map<string, Declared>;
  private readonly pattern: RegExp;

  constructor(columns: readonly Declared[]) {
    this.spellings = new Set(columns.map(({ name }) => name));
    const numeric = columns.filter(
      ({ name, type }) => (isInteger(type) || isFloat(type)) && /^[ !#-.0-[\]-~]+$/.test(name),
    );
    this.numeric = new Map(numeric.map((column) => [foldName(column.name), column]));
    const anyOf = (patterns: readonly string[]) => `(${patterns.join('|') || '(?!)'})"\\s*:`;
    const named = (test: (type: string) => boolean) =>
      anyOf(numeric.filter(({ type }) => test(type)).map(({ name }) => literal(name)));
    const doubts = [
      `${named(isInteger)}(?!\\s*(?:null|-?\\d+[\\s,}]))`,
      `${named(isFloat)}(?!\\s*(?:null|-?\\d))`,
      anyOf(columns.map(({ name }) => `(?!${literal(name)}")${anyCase(name)}`)),
    ];
    this.pattern = new RegExp(`"(?:${doubts.join('|')})`, 'g');
  }

  /** The columns that hold nothing but numbers of their own kind, which DuckDB can read without rounding any. */
  get plainNumbers(): Declared[] {
    return [...this.numeric.values()];
  }

  see(records: Buffer): void {
    // An escape may spell any key.
    if (records.includes('\\u00') && /\\u00[2-7][^"]*"\s*:/.test(records.toString('latin1'))) this.numeric.clear();
    for (let from = 0, to = 0; from < records.length; from = to) {
      to = records.indexOf(10, from + STEP) + 1 || records.length;
      for (const found of records.toString('latin1', from, to).matchAll(this.pattern)) {
        const key = Buffer.from(found[1] ?? found[2] ?? found[3] ?? '', 'latin1').toString();
        this.spellings.add(key);
        this.numeric.delete(foldName(key));
      }
    }
  }
}
