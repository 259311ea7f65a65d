// Java's regular expressions for RE2, which DuckDB has. What RE2 cannot match as Java would is refused.
import { QueryError, unsupported } from '../../../common/errors.js';

export type Regex = Readonly<{
  source: string;
  groups: number;
  canBeEmpty: boolean;
  /** Whether every match begins where the text does. */
  isAnchored: boolean;
  /** Whether it has `^`, `\A` or `\b`, which depend on what comes before. */
  looksBack: boolean;
  /** Java's `$` also matches before a last line break, its lines also end at `\r`, and so on. This matches text that would show it. */
  unsafeText?: string;
}>;

/** Characters that Java counts as two. */
export const ASTRAL = String.raw`[\x{10000}-\x{10ffff}]`;

const BREAKS = String.raw`\n\r\x{85}\x{2028}\x{2029}`;

/** The insides of classes that RE2 lacks, or has with other members. */
const CLASSES: Readonly<Record<string, string>> = {
  d: '0-9',
  w: '0-9A-Za-z_',
  s: String.raw`\t-\r\x20`,
  h: String.raw`\t\x20\x{A0}\x{1680}\x{180E}\x{2000}-\x{200A}\x{202F}\x{205F}\x{3000}`,
  v: String.raw`\n-\r\x{85}\x{2028}\x{2029}`,
};

const POSIX = /^(Lower|Upper|ASCII|Alpha|Digit|Alnum|Punct|Graph|Print|Blank|Cntrl|XDigit|Space)$/;
const CATEGORY = /^(?:Is)?(L[ultmo]?|M[nce]?|N[dlo]?|P[cdseifo]?|S[mcko]?|Z[slp]?|C[cfo])$/;
const SCRIPT = /^(?:Is|script=|sc=)(Latin|Greek|Cyrillic|Han|Hiragana|Katakana|Hangul|Arabic|Hebrew|Thai|Devanagari)$/;
const CONTROLS: Readonly<Record<string, number>> = { t: 9, n: 10, f: 12, r: 13, a: 7, e: 27 };

const spell = (code: number) =>
  /\w/.test(String.fromCodePoint(code)) ? String.fromCodePoint(code) : `\\x{${code.toString(16)}}`;

type Part = Readonly<{ source: string; canBeEmpty: boolean; isAnchored?: boolean }>;

class Translator {
  private rest: string;
  private flags = '';
  groups = 0;
  looksBack = false;
  readonly unsafe = new Set<string>();

  constructor(
    private readonly pattern: string,
    private readonly onlyTests: boolean,
  ) {
    this.rest = pattern.replace(/\\Q(.*?)(?:\\E|$)|\\./gs, (whole, quoted?: string) =>
      quoted === undefined ? whole : [...quoted].map((each) => `\\x{${each.codePointAt(0)?.toString(16)}}`).join(''),
    );
  }

  whole(): Part {
    const part = this.choice();
    if (this.rest !== '') throw this.invalid('a ")" has no "("');
    return part;
  }

  private take(pattern: RegExp): RegExpExecArray | undefined {
    const match = pattern.exec(this.rest) ?? undefined;
    this.rest = this.rest.slice(match?.[0].length ?? 0);
    return match;
  }

  private invalid(why: string): QueryError {
    return new QueryError('BAD_QUERY', `the regular expression "${this.pattern}" is not valid: ${why}`);
  }

  private refuse(what: string): QueryError {
    return unsupported(
      `${what} in the regular expression "${this.pattern}"`,
      'rewrite it, or use a function of your own',
    );
  }

  private choice(): Part {
    const branches = [this.series()];
    while (this.take(/^\|/)) branches.push(this.series());
    return {
      source: branches.map(({ source }) => source).join('|'),
      canBeEmpty: branches.some(({ canBeEmpty }) => canBeEmpty),
      isAnchored: branches.every(({ isAnchored }) => isAnchored),
    };
  }

  private series(): Part {
    const parts: Part[] = [];
    while (!/^([|)]|$)/.test(this.rest)) parts.push(this.repeated(this.atom()));
    return {
      source: parts.map(({ source }) => source).join(''),
      canBeEmpty: parts.every(({ canBeEmpty }) => canBeEmpty),
      isAnchored: parts.find(({ source }) => source !== '')?.isAnchored,
    };
  }

  private repeated(part: Part): Part {
    const [written, least, most, manner] = this.take(/^(?:[*+?]|\{(\d+)(?:,(\d*))?\})([?+]?)/) ?? [];
    if (written === undefined) return part;
    if (manner === '+') throw this.refuse(`the possessive "${written}"`);
    if (Math.max(Number(least ?? 0), Number(most ?? 0)) > 1000) throw this.refuse('a count above 1000');
    if (part.source === '') throw this.invalid(`"${written}" follows nothing`);
    // The engines differ in whether a last, empty round counts.
    if (part.canBeEmpty && !written.startsWith('?') && !this.onlyTests)
      throw this.refuse('repeating what can be empty');
    return { source: part.source + written, canBeEmpty: part.canBeEmpty || /^([*?]|\{0+[,}])/.test(written) };
  }

  private atom(): Part {
    if (this.take(/^\(/)) return this.group();
    if (this.take(/^\[/)) return { source: this.characterClass(), canBeEmpty: false };
    if (this.take(/^\./)) return { source: this.flags.includes('s') ? '(?s:.)' : `[^${BREAKS}]`, canBeEmpty: false };
    if (this.take(/^\\R/)) return { source: `(?:\\r\\n|[${CLASSES.v}])`, canBeEmpty: false };
    const anchor = this.take(/^(?:[$^]|\\[AzZbB])/)?.[0];
    if (anchor) return this.anchor(anchor);
    if (/^[*+?{]/.test(this.rest)) throw this.invalid(`"${this.rest[0]}" follows nothing that it could repeat`);
    const member = this.member();
    const inside = typeof member === 'string' ? member : this.range(member, member);
    return {
      source: typeof member === 'number' && inside === spell(member) ? inside : `[${inside}]`,
      canBeEmpty: false,
    };
  }

  private anchor(written: string): Part {
    this.looksBack ||= /[\^AbB]/.test(written);
    if (this.flags.includes('m') && written.length === 1) {
      this.unsafe.add(written === '^' ? `[${BREAKS.slice(2)}]|\\n$|^$` : `[${BREAKS.slice(2)}]`);
      return { source: `(?m:${written})`, canBeEmpty: true };
    }
    if (/[bB]/.test(written)) return { source: this.boundary(written), canBeEmpty: true };
    if (/[\^A]/.test(written)) return { source: '(?:^)', canBeEmpty: true, isAnchored: true };
    if (written === '\\z') return { source: '(?:$)', canBeEmpty: true };
    // Where only the fact of a match counts, and nothing follows, the line break can be part of it.
    if (this.onlyTests && /^\)*(\||$)/.test(this.rest) && (this.rest === '' || !this.pattern.includes('(')))
      return { source: `(?:\\r\\n|[${BREAKS}])?$`, canBeEmpty: true };
    this.unsafe.add(`[${BREAKS}]$`);
    return { source: '(?:$)', canBeEmpty: true };
  }

  /** Java 17 knows the letters of all scripts here, and RE2 only those of ASCII. */
  private boundary(written: string): string {
    // Around a plain word that is only tested for, the neighbours can be part of the match.
    const isWord = this.onlyTests && /^(\(\?i\))?(\\b)?\w[\w ]*(?<=\w)(\\b)?$/.test(this.pattern);
    if (isWord) return String.raw`(?:${this.rest === '' ? '$' : '^'}|[^\p{L}\p{Nd}\p{Mn}_])`;
    this.unsafe.add(String.raw`[^\P{L}a-zA-Z]|[^\P{Nd}0-9]|\p{Mn}`);
    return written;
  }

  private group(): Part {
    const outer = this.flags;
    if (/^\?<?[=!]/.test(this.rest)) throw this.refuse('looking ahead or behind');
    if (this.rest.startsWith('?>')) throw this.refuse('an atomic group');
    const [, on, off = '', end] = this.take(/^\?([a-zA-Z]*)(?:-([a-zA-Z]*))?([:)])/) ?? [];
    if (on === undefined) {
      this.take(/^\?<[a-zA-Z][a-zA-Z\d]*>/);
      this.groups++;
    } else {
      if (/[^ims]/.test(on + off)) throw this.refuse(`the flag "${/[^ims]/.exec(on + off)}"`);
      this.flags = [...outer, ...on].filter((flag) => !off.includes(flag)).join('');
      if (end === ')') return { source: '', canBeEmpty: true };
    }
    const inner = this.choice();
    if (!this.take(/^\)/)) throw this.invalid('a "(" has no ")"');
    this.flags = outer;
    return { ...inner, source: `(${on === undefined ? '' : '?:'}${inner.source})` };
  }

  private characterClass(): string {
    const negation = this.take(/^\^/)?.[0] ?? '';
    let inside = '';
    while (inside === '' || !this.take(/^\]/)) {
      if (this.rest === '') throw this.invalid('a "[" has no "]"');
      if (/^(\[|&&)/.test(this.rest)) throw this.refuse('a class within a class');
      const first = this.member();
      const last = typeof first === 'number' && this.take(/^-(?![[\]])/) ? this.member() : first;
      if (typeof first === 'string') inside += first;
      else if (typeof last === 'number' && last >= first) inside += this.range(first, last);
      else throw this.invalid('a range runs backwards');
    }
    return `[${negation}${inside}]`;
  }

  /** Java ignores the case of ASCII letters only, where RE2 would that of all. */
  private range(first: number, last: number): string {
    const spelled = (from: number, to: number) =>
      from > to ? '' : from === to ? spell(from) : `${spell(from)}-${spell(to)}`;
    const other = (a: number, shift: number) => spelled(Math.max(first, a) + shift, Math.min(last, a + 25) + shift);
    return spelled(first, last) + (this.flags.includes('i') ? other(65, 32) + other(97, -32) : '');
  }

  /** A code point, or the inside of a class. */
  private member(): number | string {
    if (!this.take(/^\\/)) return this.take(/^./su)?.[0].codePointAt(0) ?? 0;
    const hex = this.take(/^(?:x\{([\da-fA-F]+)\}|x([\da-fA-F]{2})|u([\da-fA-F]{4}))/)
      ?.slice(1)
      .find(Boolean);
    if (hex && /^d[89a-f]..$/i.test(hex)) throw this.refuse('half of a surrogate pair');
    if (hex) return Number.parseInt(hex, 16);
    const octal = this.take(/^0([0-3][0-7]{2}|[0-7]{1,2})/)?.[1];
    if (octal) return Number.parseInt(octal, 8);
    const property = this.take(/^([pP])(?:\{(.*?)\}|([A-Z]))/);
    if (property) return this.property(property[2] ?? property[3] ?? '', property[1] === 'P');
    const letter = this.take(/^./su)?.[0];
    if (letter === undefined) throw this.invalid('it ends with a backslash');
    if (!/[a-zA-Z\d]/.test(letter)) return letter.codePointAt(0) ?? 0;
    if (/[DW]/.test(letter)) return `\\${letter}`;
    if (letter === 'S') return '[:^space:]';
    const known = CONTROLS[letter] ?? CLASSES[letter];
    if (known === undefined) throw this.refuse(/[1-9k]/.test(letter) ? 'a back reference' : `"\\${letter}"`);
    return known;
  }

  private property(name: string, isNegated: boolean): string {
    if (this.flags.includes('i') && /Lower|Upper|L[ult]$/.test(name)) throw this.refuse(`\\p{${name}} with (?i)`);
    if (POSIX.test(name)) return `[:${isNegated ? '^' : ''}${name.toLowerCase()}:]`;
    const known = CATEGORY.exec(name)?.[1] ?? SCRIPT.exec(name)?.[1];
    if (!known) throw this.refuse(`\\p{${name}}`);
    return `\\${isNegated ? 'P' : 'p'}{${known}}`;
  }
}

/** `onlyTests` says that what is matched does not matter, only whether anything is. */
export function translateRegex(pattern: string, onlyTests = false): Regex {
  const translator = new Translator(pattern, onlyTests);
  const { source, canBeEmpty, isAnchored = false } = translator.whole();
  const { groups, looksBack, unsafe } = translator;
  return { source, canBeEmpty, isAnchored, groups, looksBack, unsafeText: [...unsafe].join('|') || undefined };
}
