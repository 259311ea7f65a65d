// JavaScript callers have no compiler to stop them, and some of these values become SQL.
import { present, QueryError, suggest } from '../common/errors.js';
import { formatCount } from '../common/numbers.js';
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

const KINDS: Readonly<Record<string, readonly [(value: unknown) => boolean, string]>> = {
  any: [() => true, ''],
  text: [(value) => typeof value === 'string', 'text'],
  number: [(value) => typeof value === 'number' && !Number.isNaN(value), 'a number'],
  whole: [(value) => Number.isSafeInteger(value) || typeof value === 'bigint', 'a whole number'],
};

/**
 * Makes a function refuse arguments that it would ignore or misread. `kinds` has a word for each parameter: `text`,
 * `number`, `whole`, or `any` for one that the function checks itself, followed by `?` if it is optional.
 */
export function checked<F extends (...args: never[]) => unknown>(name: string, kinds: string, code: F): F {
  const wanted = kinds.match(/\S+/g) ?? [];
  return function (this: unknown, ...given: never[]) {
    // As in `names.map(year)`.
    const [item, index, list]: unknown[] = given;
    const isMapped = typeof index === 'number' && Array.isArray(list) && list[index] === item && wanted.length < 3;
    const args = isMapped ? given.slice(0, Math.min(1, wanted.length)) : given;
    if (args.findLastIndex((arg) => arg !== undefined) >= wanted.length)
      throw new QueryError(
        'BAD_OPTION',
        `${name} takes at most ${formatCount(wanted.length, 'argument')}, not ${args.length}`,
      );
    for (const [i, kind] of wanted.entries()) {
      const [fits, expected] = present(KINDS[kind.replace('?', '')]);
      if (!fits(args[i]) && !(kind.endsWith('?') && args[i] === undefined))
        throw badOption(`argument ${i + 1} of ${name}`, args[i], expected);
    }
    return code.apply(this, args);
  } as F;
}

/** The same for the methods of a class. `names` has, for each number of parameters, the methods that take so many. */
export function checkMethods(prototype: object, names: Readonly<Record<number, string>>): void {
  for (const [count, list] of Object.entries(names)) {
    for (const name of list.split(/\s+/))
      Reflect.set(prototype, name, checked(name, 'any '.repeat(Number(count)), Reflect.get(prototype, name)));
  }
}

export function someFlag(what: string, value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw badOption(what, value, 'true or false');
}

export function fraction(what: string, value: unknown): number {
  if (typeof value === 'number' && value >= 0 && value <= 1) return value;
  throw badOption(what, value, 'a number from 0 to 1');
}

/** Lets through only text that can be nothing but one type. */
export function typeSql(type: string): string {
  if (!isTypeText(someText('a type', type)))
    throw badOption('a type', type, 'one such as BIGINT, DECIMAL(9,2) or VARCHAR[]');
  return type;
}
