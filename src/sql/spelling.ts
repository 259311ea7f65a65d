// How the SQL that Dovetail writes around the user's own is spelled in each dialect.
import type { DialectName } from '../common/dialects.js';
import { quoteName, quoteText } from '../common/quote.js';

export type Spelling = Readonly<{
  name(name: string): string;
  text(text: string): string;
  /** What follows AS in a cast to one of DuckDB's types. */
  type(type: string): string;
  /** The function that fails a query with a message. */
  raise: string;
}>;

const sparkText = (text: string) => `'${text.replace(/['\\]/g, '\\$&')}'`;

/** Generated text may use four forms that Spark lacks: `#1`, `* REPLACE`, `DISTINCT ON`, and `#'type'` in a cast. */
export const SPELLINGS: Readonly<Record<DialectName, Spelling>> = {
  duckdb: { name: quoteName, text: quoteText, type: (type) => type, raise: 'error' },
  spark: {
    name: (name) => `\`${name.replaceAll('`', '``')}\``,
    text: sparkText,
    type: (type) => `#${sparkText(type)}`,
    raise: 'raise_error',
  },
};

/** Whether the text can be nothing but one type. DuckDB decides whether that type exists. */
export function isTypeText(type: string): boolean {
  let rest = type.replace(/"[^"]*"|'[^']*'/g, 'q');
  const innermost = /\([\w\s,]*\)|\[\d*\]/;
  while (innermost.test(rest)) rest = rest.replace(innermost, ' ');
  return /^\w[\w\s]*$/.test(rest);
}

/** Before a function's name in the default dialect, it asks for Spark's function of that name. */
export const SPARK_PREFIX = 'dovetail.spark';
