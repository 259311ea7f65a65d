// A Column is made before it is known which session will run it, so it carries its SQL in every dialect.
import type { DialectName } from '../common/dialects.js';
import { isTypeText, SPELLINGS, type Spelling } from '../sql/spelling.js';
import { someText, typeSql } from './checks.js';
import type { UserFunction } from './user/function.js';

/** `uses` has the user's functions that it calls. */
export type Sql = Readonly<Record<DialectName, string> & { uses: readonly UserFunction[] }>;

/** A string is SQL that reads alike in every dialect, and never a user's name or value. */
export type Piece = Sql | Readonly<{ sql: Sql }> | string | number;

export function usesOf(parts: readonly Readonly<{ uses: readonly UserFunction[] }>[]): UserFunction[] {
  return [...new Set(parts.flatMap((part) => part.uses))];
}

export function joined(pieces: readonly Piece[], separator = ', '): Sql {
  const all = pieces.map((piece) =>
    typeof piece !== 'object' ? spelled(() => String(piece)) : 'sql' in piece ? piece.sql : piece,
  );
  const textIn = (dialect: DialectName) => all.map((each) => each[dialect]).join(separator);
  return { duckdb: textIn('duckdb'), spark: textIn('spark'), uses: usesOf(all) };
}

/** A template tag. An array becomes a list with commas. */
export function sql(texts: TemplateStringsArray, ...values: (Piece | Piece[])[]): Sql {
  return joined(
    texts.flatMap((text, i) => [text, joined([values[i] ?? []].flat())]),
    '',
  );
}

/** One thing, where the dialects write it differently. */
export function either(duckdb: Piece, spark: Piece): Sql {
  const [first, second] = [joined([duckdb]), joined([spark])];
  return { duckdb: first.duckdb, spark: second.spark, uses: usesOf([first, second]) };
}

export function spelled(spell: (spelling: Spelling) => string): Sql {
  return { duckdb: spell(SPELLINGS.duckdb), spark: spell(SPELLINGS.spark), uses: [] };
}

/** Such as `array<string>`, with nothing in it that could end a cast. */
const isSparkType = (type: string) =>
  /^[\w\s<>(),:]+$/.test(type) && isTypeText(type.replaceAll('<', '(').replaceAll('>', ')').replaceAll(':', ' '));

/** A type by DuckDB's name for it or, for Spark's dialect, by Spark's. */
export function checkedType(type: string): string {
  return isSparkType(someText('a type', type)) ? type : typeSql(type);
}

export function castSql(value: Piece, type: string, word: 'CAST' | 'TRY_CAST' = 'CAST'): Sql {
  const checked = checkedType(type);
  return sql`${word}(${value} AS ${spelled((spelling) => spelling.type(checked))})`;
}
