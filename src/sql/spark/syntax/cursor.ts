import { present, QueryError } from '../../../common/errors.js';
import { type FunctionAst, type Located, objectsIn } from '../../ast.js';
import { pastLimit } from '../../limits.js';
import { positionAfter } from '../../position.js';
import { type Token, tokenize, withIdentifiers } from './lexer.js';

const MAX_DEPTH = 300;
const MAX_REPEATED_OBJECTS = 1_000_000;

/** Steps through the tokens of Spark SQL. A keyword is given in upper case, and matches only a word without quotes. */
export class Cursor {
  readonly tokens: Token[];
  /** The calls such as explode() that no select list has claimed as whole entries. */
  readonly strayGenerators = new Set<FunctionAst>();
  private index = 0;
  private depth = 0;
  private repeated = 0;
  private parameters = 0;
  private closers?: Map<number, number>;

  constructor(
    private readonly sql: string,
    /** Whether Dovetail wrote the text, which may then use a few forms that Spark lacks. See `SPARK_SPELLING`. */
    readonly isGenerated = false,
  ) {
    this.tokens = withIdentifiers(tokenize(sql));
  }

  peek(ahead = 0): Token {
    return present(this.tokens[Math.min(this.index + ahead, this.tokens.length - 1)]);
  }

  /** The keyword or sign that lies `ahead`, or else nothing. */
  key(ahead = 0): string {
    const { kind, value } = this.peek(ahead);
    return kind === 'word' || kind === 'sign' ? value : '';
  }

  get here(): Located {
    return { query_location: this.peek().offset };
  }

  next(): Token {
    const token = this.peek();
    this.index++;
    return token;
  }

  /** Whether these keywords or signs come next, in this order. */
  sees(...keys: string[]): boolean {
    return keys.every((key, i) => this.key(i) === key);
  }

  take(...keys: string[]): boolean {
    const isThere = this.sees(...keys);
    if (isThere) this.index += keys.length;
    return isThere;
  }

  takeOneOf<Key extends string>(...keys: Key[]): Key | undefined {
    return keys.find((key) => this.take(key));
  }

  expect(...keys: string[]): void {
    for (const key of keys) if (!this.take(key)) throw this.unexpected(key);
  }

  expectEnd(): void {
    if (this.peek().kind !== 'end') throw this.unexpected();
  }

  /** Takes one `>`, which may be the start of a longer sign, as in `array<array<int>>`. */
  closeAngle(): void {
    const token = this.peek();
    if (!/^>./.test(this.key())) this.expect('>');
    else this.tokens[this.index] = { ...token, text: token.text.slice(1), value: token.value.slice(1) };
  }

  isName(ahead = 0): boolean {
    return ['word', 'backticked'].includes(this.peek(ahead).kind);
  }

  name(): string {
    if (!this.isName()) throw this.unexpected('a name');
    if (this.sees('IDENTIFIER', '('))
      throw this.refuse('IDENTIFIER() of anything but one string that is a name', 'write the name itself');
    if (this.peek().value === '' || this.peek().value.includes('\0'))
      throw this.refuse('an empty name, or one with a NUL');
    const { kind, text, value } = this.next();
    return kind === 'word' ? text : value;
  }

  /** Such as `db.orders`. */
  path(): string[] {
    const names = [this.name()];
    while (this.take('.')) names.push(this.name());
    return names;
  }

  /** Strings that follow each other are one. */
  string(): string {
    if (this.peek().kind !== 'string') throw this.unexpected('a string');
    let text = '';
    while (this.peek().kind === 'string') text += this.next().value;
    return text;
  }

  wholeNumber(): number {
    if (!/^\d{1,15}$/.test(this.peek().text)) throw this.unexpected('a whole number');
    return Number(this.next().text);
  }

  list<T>(item: () => T): T[] {
    const items = [item()];
    while (this.take(',')) items.push(item());
    return items;
  }

  inBrackets<T>(inside: () => T): T {
    this.expect('(');
    const result = this.nested(inside);
    this.expect(')');
    return result;
  }

  /** How far ahead the token after the match of the bracket that lies `ahead` is. */
  afterBrackets(ahead = 0): number {
    if (!this.closers) {
      const open: number[] = [];
      this.closers = new Map();
      for (const [i, { text }] of this.tokens.entries()) {
        if (text === '(') open.push(i);
        if (text === ')') this.closers.set(open.pop() ?? -1, i);
      }
    }
    return (this.closers.get(this.index + ahead) ?? this.tokens.length) + 1 - this.index;
  }

  /** Every recursion of the parser passes through here, so that no text can exhaust the stack. */
  nested<T>(parse: () => T): T {
    if (++this.depth > MAX_DEPTH) throw pastLimit('depth');
    const result = parse();
    this.depth--;
    return result;
  }

  /** Notes that a tree is about to stand in several places. Nesting such forms grows a query exponentially. */
  repeat(tree: object, times: number): void {
    this.repeated += [...objectsIn(tree)].length * (times - 1);
    if (this.repeated > MAX_REPEATED_OBJECTS) throw pastLimit('copies');
  }

  /** The number of the next `?`. */
  nextParameter(): number {
    return ++this.parameters;
  }

  unexpected(wanted?: string): QueryError {
    const { kind, text } = this.peek();
    const found = kind === 'end' ? 'the end of the text' : `"${text.slice(0, 40)}"`;
    return this.mistake(`syntax error at ${found}${wanted ? `, where ${wanted} should be` : ''}`);
  }

  mistake(problem: string, at: Located = this.here): QueryError {
    return new QueryError('BAD_QUERY', `${problem} ${this.position(at)}`);
  }

  refuse(what: string, wayOut?: string, at: Located = this.here): QueryError {
    return new QueryError('UNSUPPORTED', `${what} is not supported ${this.position(at)}${wayOut ? `; ${wayOut}` : ''}`);
  }

  private position({ query_location }: Located): string {
    return positionAfter(Buffer.from(this.sql).subarray(0, Number(query_location)).toString());
  }
}
