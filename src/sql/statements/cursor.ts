// Steps through a statement's tokens. DuckDB gives a tree only for a SELECT, so a statement is cut at its keywords, and
// the pieces between them stay text.
import type { DialectName } from '../../common/dialects.js';
import { QueryError } from '../../common/errors.js';
import { positionAfter } from '../position.js';
import { plainTokens, tokenize as tokenizeSpark } from '../spark/syntax/lexer.js';
import { isWord, nameOf, type Token, tokenize } from '../spark/tokens.js';

export class Cursor {
  private readonly tokens: readonly Token[];
  private at = 0;

  constructor(
    private readonly sql: string,
    readonly dialect: DialectName,
  ) {
    const all = (dialect === 'spark' ? plainTokens(tokenizeSpark(sql)) : tokenize(sql)).filter(
      ({ kind }) => kind !== 'comment',
    );
    this.tokens = all.slice(0, all.findLastIndex(({ text }) => text !== ';') + 1);
  }

  get isAtEnd(): boolean {
    return this.at >= this.tokens.length;
  }

  /** Whether these words or signs come next. */
  sees(...words: string[]): boolean {
    return words.every((word, i) => isWord(this.tokens[this.at + i], word) || this.tokens[this.at + i]?.text === word);
  }

  take(...words: string[]): boolean {
    const isThere = this.sees(...words);
    if (isThere) this.at += words.length;
    return isThere;
  }

  expect(...words: string[]): void {
    if (!this.take(...words)) throw this.unexpected(words.join(' '));
  }

  unexpected(wanted: string): QueryError {
    const token = this.tokens[this.at];
    const found = token ? `"${token.text.slice(0, 40)}" ${positionAfter(this.sql.slice(0, token.start))}` : 'the end';
    return new QueryError('BAD_QUERY', `the statement should have ${wanted} at ${found}`);
  }

  /** Whether a name comes next that is none of these keywords. */
  seesName(...keywords: string[]): boolean {
    const token = this.tokens[this.at];
    return token !== undefined && ['word', 'quoted', 'backticked'].includes(token.kind) && !isWord(token, ...keywords);
  }

  name(): string {
    if (!this.seesName()) throw this.unexpected('a name');
    return nameOf(this.tokens[this.at++] as Token);
  }

  /** Such as `db.orders`. */
  path(): string[] {
    const names = [this.name()];
    while (this.take('.')) names.push(this.name());
    return names;
  }

  list<T>(item: () => T): T[] {
    const items = [item()];
    while (this.take(',')) items.push(item());
    return items;
  }

  /** Returns the result of `step`, or if that is undefined goes back to where it began. */
  attempt<T>(step: () => T | undefined): T | undefined {
    const { at } = this;
    const result = step();
    if (result === undefined) this.at = at;
    return result;
  }

  /** Runs a step, and returns the text that it passed. */
  textOf(step: () => unknown): string {
    const first = this.tokens[this.at];
    step();
    const last = this.tokens[this.at - 1];
    return first && last ? this.sql.slice(first.start, last.start + last.text.length) : '';
  }

  /** The text up to the next of these words or signs that is outside any brackets and any CASE. It must not be empty. */
  until(...stops: string[]): string {
    const text = this.textOf(() => {
      for (let depth = 0; !this.isAtEnd; this.at++) {
        const token = this.tokens[this.at] as Token;
        // After a dot or AS, a keyword is a name.
        const isName = this.tokens[this.at - 1]?.text === '.' || isWord(this.tokens[this.at - 1], 'AS');
        const isOperator = isWord(token, 'FROM') && isWord(this.tokens[this.at - 1], 'DISTINCT');
        const closes = /^[)\]}]$/.test(token.text) || (!isName && isWord(token, 'END'));
        if (token.text === ';')
          throw new QueryError('UNSUPPORTED', 'more than one statement is not supported; give one');
        if (depth === 0 && (closes || (!isName && !isOperator && stops.some((stop) => this.sees(stop))))) return;
        depth += Number(/^[([{]$/.test(token.text) || (!isName && isWord(token, 'CASE'))) - Number(closes);
      }
    });
    if (text === '') throw this.unexpected('an expression');
    return text;
  }
}
