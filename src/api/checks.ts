// JavaScript callers have no compiler to stop them, and some of these values become SQL.
import { QueryError, suggest } from '../common/errors.js';
import { isTypeText } from '../sql/spelling.js';

export function badOption(what: string, value: unknown, expected: string): QueryError {
  const given = typeof value === 'string' ? `"${value}"` : typeof value === 'object' && value ? 'an object' : value;
  return new QueryError('BAD_OPTION', `${what} cannot be ${String(given)}; give ${expected}`);
}

export function wholeNumber(what: string, value: unknown, least = 0, most = Number.MAX_SAFE_INTEGER): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most) return value;
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
  throw badOption(what, value, `a whole number ${range}`);
}

export function oneOf<T extends string>(what: string, value: unknown, choices: readonly T[]): T {
  const choice = choices.find((each) => each === value);
  if (choice === undefined) throw badOption(what, value, `one of ${choices.join(', ')}`);
  return choice;
}

export function someText(what: string, value: unknown): string {
  if (typeof value === 'string' && value !== '' && !value.includes('\0')) return value;
  throw badOption(what, value, 'some text, with no NUL in it');
}

export function atLeastOne<T>(what: string, items: readonly T[]): readonly T[] {
  if (items.length === 0) throw new QueryError('BAD_QUERY', `${what} needs at least one column`);
  return items;
}

/** A misspelt option would otherwise be ignored. */
export function knownKeys(what: string, options: unknown, keys: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options))
    throw badOption(`the options of ${what}`, options, `an object with any of ${keys.join(', ')}`);
  const unknown = Object.keys(options).find((key) => !keys.includes(key));
  if (unknown !== undefined)
    throw new QueryError('BAD_OPTION', `${what} has no option "${unknown}"${suggest(unknown, keys)}`);
}

/** Lets through only text that can be nothing but one type. */
export function typeSql(type: string): string {
  if (!isTypeText(someText('a type', type)))
    throw badOption('a type', type, 'one such as BIGINT, DECIMAL(9,2) or VARCHAR[]');
  return type;
}
