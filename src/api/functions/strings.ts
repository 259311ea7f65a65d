import { atLeastOne, badOption, checked } from '../checks.js';
import { byDialect, type Column, type ColumnOrName, call, lit, type Names, toColumn } from '../column.js';
import { joined, sql } from '../sql.js';
import { builder, type Text, type Unary, type Variadic } from './shapes.js';

/**
 * Text in capitals.
 * @example users.select(upper('name'))
 */
export const upper: Unary<string | null> = builder('upper');
/**
 * Text in small letters.
 * @example users.select(lower('name'))
 */
export const lower: Unary<string | null> = builder('lower');
/**
 * Text without the spaces at either end.
 * @example users.select(trim('name'))
 */
export const trim: Unary<string | null> = builder('trim');
/**
 * Text without the spaces at its start.
 * @example users.select(ltrim('name'))
 */
export const ltrim: Unary<string | null> = builder('ltrim');
/**
 * Text without the spaces at its end.
 * @example users.select(rtrim('name'))
 */
export const rtrim: Unary<string | null> = builder('rtrim');
/**
 * The number of characters in a text.
 * @example users.select(length('name'))
 */
export const length: Unary<bigint | null> = builder('length');

/**
 * Joins values into one text, which is null if any of them is.
 * @example users.select(concat('name', lit('#'), 'user'))
 */
export const concat: Variadic<string | null> = (...parts) => {
  const columns = atLeastOne('concat', parts).map(toColumn);
  const texts = columns.map((column) => column.cast('VARCHAR'));
  return byDialect(sql`(${joined(texts, ' || ')})`, call('concat', ...columns));
};

/**
 * Joins the values that are not null, with a separator between them.
 * @example users.select(concatWs(', ', 'name', 'age'))
 */
export function concatWs<const C extends ColumnOrName[]>(
  separator: string,
  ...parts: C
): Column<string, Names<C[number]>> {
  if (typeof separator !== 'string') throw badOption('the separator of concatWs', separator, 'text');
  return call('concat_ws', lit(separator), ...parts);
}

/**
 * A part of a text. `start` counts from 1, and without `characters` the part runs to the end.
 * @example users.select(substring('name', 1, 3))
 */
export const substring = checked(
  'substring',
  'any whole whole?',
  <C extends ColumnOrName>(column: C, start: number, characters?: number): Text<C> =>
    call('substring', column, lit(start), ...(characters === undefined ? [] : [lit(characters)])),
);

/**
 * Pads a text on the left to a width, or cuts it to that width.
 * @example users.select(lpad('name', 10, '.'))
 */
export const lpad = checked(
  'lpad',
  'any whole text?',
  <C extends ColumnOrName>(column: C, width: number, padding = ' '): Text<C> =>
    call('lpad', column, lit(width), lit(padding)),
);

/**
 * Pads a text on the right to a width, or cuts it to that width.
 * @example users.select(rpad('name', 10))
 */
export const rpad = checked(
  'rpad',
  'any whole text?',
  <C extends ColumnOrName>(column: C, width: number, padding = ' '): Text<C> =>
    call('rpad', column, lit(width), lit(padding)),
);

/**
 * Replaces each occurrence of some plain text.
 * @example users.select(replace('name', '-', ' '))
 */
export const replace = checked(
  'replace',
  'any text text',
  <C extends ColumnOrName>(column: C, text: string, replacement: string): Text<C> =>
    call('replace', column, lit(text), lit(replacement)),
);

/**
 * Replaces each match of a regular expression. `\1` in the replacement is the first group, or `$1` in Spark's dialect.
 * @example users.select(regexpReplace('name', ' +', ' '))
 */
export const regexpReplace = checked(
  'regexpReplace',
  'any text text',
  <C extends ColumnOrName>(column: C, pattern: string, replacement: string): Text<C> => {
    const args = [column, lit(pattern), lit(replacement)];
    return byDialect(call('regexp_replace', ...args, lit('g')), call('regexp_replace', ...args));
  },
);

/**
 * The first match of a regular expression, or one of its groups. It is empty text if nothing matches.
 * @example users.select(regexpExtract('name', '^([A-Z])', 1))
 */
export const regexpExtract = checked(
  'regexpExtract',
  'any text whole?',
  <C extends ColumnOrName>(column: C, pattern: string, group = 0): Text<C> =>
    call('regexp_extract', column, lit(pattern), lit(group)),
);

/**
 * Splits a text into an array at each match of a regular expression.
 * @example users.select(split('name', ' +'))
 */
export const split = checked(
  'split',
  'any text',
  <C extends ColumnOrName>(column: C, pattern: string): Column<string[] | null, Names<C>> =>
    call(['regexp_split_to_array', 'split'], column, lit(pattern)),
);
