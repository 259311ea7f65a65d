// A statement as the query for the rows that it writes. A merge copies on write, in one job:
//
//     matches   = source ⋈ target, with the clause that applies and the target row's file and position
//     touched   = the files that have a match which changes or deletes its row
//     result    = the rows of the touched files, changed    ∪    the inserted rows    ∪    the touched files' names
//
// The first scan of the target reads only the columns that the conditions use, and the second only the touched files.
import type { DialectName } from '../../common/dialects.js';
import { QueryError, suggest } from '../../common/errors.js';
import { sameName } from '../../common/quote.js';
import { REMOVED } from '../../formats/lake/conform.js';
import { FILE_COLUMN, POSITION_COLUMN } from '../../formats/lake/schema.js';
import { SPELLINGS } from '../spelling.js';
import type { Clause, Insert, Merge, Statement, Values } from './parse.js';

/** The name under which the query reads the target, with each row's file and position. */
export const TARGET = '$target';

export type TableColumn = Readonly<{ name: string; type: string }>;

const isDefault = (sql: string) => /^default$/i.test(sql);

const withCtes = ({ ctes }: Statement, ...more: string[]) =>
  ctes || more.length > 0 ? `WITH ${[...(ctes ? [`${ctes}\n`] : []), ...more].join(', ')} ` : '';

/** The query whose columns a statement takes its values from, if it has one. */
export function sourceQuery(statement: Statement): string | undefined {
  if (statement.operation === 'INSERT' && statement.rows) return undefined;
  const from = statement.operation === 'INSERT' ? `(${statement.query}\n)` : statement.source?.sql;
  return from && `${withCtes(statement)}SELECT * FROM ${from}`;
}

/**
 * Queries that are only bound, and fail if a clause uses a side that its rows lack, or makes a value that is not one row's
 * own, as a window or an unnest does. The statement's query would take those, and write nulls or more rows.
 */
export function checksOf(statement: Statement, dialect: DialectName): string[] {
  if (statement.operation === 'INSERT') return [];
  const { name: quoteName } = SPELLINGS[dialect];
  const { alias, source, clauses } = statement;
  const target = `${quoteName(TARGET)} AS ${quoteName(alias)}`;
  const given = source && `(SELECT * FROM ${source.sql}) AS ${quoteName(source.alias)}`;
  const sides = {
    matched: source ? `${given} JOIN ${target} ${source.on}` : target,
    sourceOnly: given,
    targetOnly: target,
  };
  return Object.entries(sides).flatMap(([side, from]) => {
    const tests = clauses
      .filter(({ when }) => when === side)
      .flatMap(({ condition, values }) => [condition ?? [], typeof values === 'object' ? values.sqls : []].flat())
      .filter((sql) => !isDefault(sql))
      .map((sql) => `(${sql}\n) IS NULL`);
    return tests.length > 0 ? [`${withCtes(statement)}SELECT 1 FROM ${from} WHERE ${tests.join(' OR ')}`] : [];
  });
}

/** `given` has the names of the source query's columns. */
export function queryOf(
  statement: Statement,
  columns: readonly TableColumn[],
  given: readonly string[],
  dialect: DialectName,
): string {
  return statement.operation === 'INSERT'
    ? insertQuery(statement, columns, given, dialect)
    : mergeQuery(statement, columns, given, dialect);
}

/** For each of the table's columns, the SQL that is assigned to it, if any is. */
function assigned(
  table: string,
  columns: readonly TableColumn[],
  { names, sqls }: Exclude<Values, string>,
  dialect: DialectName,
  alias?: string,
): (string | undefined)[] {
  const known = columns.map(({ name }) => name);
  const wanted = names ?? known;
  if (wanted.length !== sqls.length)
    throw new QueryError(
      'BAD_QUERY',
      `${wanted.length} columns of ${table} are given ${sqls.length} values; give one for each`,
    );
  const places = wanted.map((name) => {
    const place = known.findIndex((each) => sameName(each, name) || sameName(`${alias}.${each}`, name));
    if (place < 0) throw new QueryError('UNKNOWN_COLUMN', `${table} has no column "${name}"${suggest(name, known)}`);
    return place;
  });
  const twice = places.find((place, i) => places.indexOf(place) !== i);
  if (twice !== undefined)
    throw new QueryError('BAD_QUERY', `the column "${known[twice]}" of ${table} is given two values; give it one`);
  return columns.map(({ type }, place) => {
    const sql = sqls[places.indexOf(place)];
    return sql && `CAST((${isDefault(sql) ? 'NULL' : sql}\n) AS ${SPELLINGS[dialect].type(type)})`;
  });
}

function insertQuery(
  statement: Insert,
  columns: readonly TableColumn[],
  given: readonly string[],
  dialect: DialectName,
): string {
  const { target, isByName, query, names, rows } = statement;
  const { name: quoteName } = SPELLINGS[dialect];
  if (rows) {
    // Each value goes straight to its column's type. One type for a whole list could round some, or print them otherwise.
    const typed = rows.map((sqls) => assigned(target, columns, { names, sqls }, dialect));
    const filled = columns.filter((_, i) => typed[0]?.[i]).map(({ name }) => quoteName(name));
    const list = typed.map((sqls) => `(${sqls.filter(Boolean).join(', ')})`);
    return `${withCtes(statement)}SELECT * FROM (VALUES ${list.join(', ')}) AS ${quoteName('$rows')}(${filled.join(', ')})`;
  }
  const sqls = assigned(
    target,
    columns,
    {
      names: isByName ? given : names,
      sqls: given.map((_, i) => `#${i + 1}`),
    },
    dialect,
  );
  const items = columns.flatMap(({ name }, i) => (sqls[i] ? [`${sqls[i]} AS ${quoteName(name)}`] : []));
  return `${withCtes(statement)}SELECT ${items.join(', ')} FROM (${query}\n)`;
}

/** DuckDB takes `*` by position and Spark by name, so DuckDB's dialect refuses it where the two would differ. */
function fromSource(
  values: Values,
  { target, source }: Merge,
  columns: readonly TableColumn[],
  given: readonly string[],
  dialect: DialectName,
): Exclude<Values, string> {
  if (typeof values !== 'string') return values;
  const { name: quoteName } = SPELLINGS[dialect];
  const ofSource = (name: string) => `${quoteName(source?.alias ?? '')}.${quoteName(name)}`;
  if (values === '*' && dialect === 'spark') return { sqls: columns.map(({ name }) => ofSource(name)) };
  const isMisplaced = (name: string, i: number) =>
    !sameName(name, columns[i]?.name ?? '') && columns.some((column) => sameName(column.name, name));
  if (values === '*' && given.some(isMisplaced))
    throw new QueryError(
      'BAD_QUERY',
      `the source has the columns of ${target} in another order; write UPDATE BY NAME or INSERT BY NAME, or BY POSITION`,
    );
  return {
    names: values === 'byName' ? given : undefined,
    sqls: given.map(ofSource),
  };
}

function mergeQuery(
  statement: Merge,
  columns: readonly TableColumn[],
  given: readonly string[],
  dialect: DialectName,
): string {
  const { operation, target, alias, source } = statement;
  const { name: quoteName, text: quoteText, type: spellType, raise } = SPELLINGS[dialect];
  const [FILE, POSITION] = [FILE_COLUMN, POSITION_COLUMN].map(quoteName);
  const [IS, OF, AT, CLAUSE, MATCHES, TOUCHED] = ['$is', '$of', '$at', '$clause', '$matches', '$touched'].map(
    quoteName,
  );
  if (statement.clauses.some(({ when, values }) => when === 'targetOnly' && typeof values === 'string'))
    throw new QueryError(
      'BAD_QUERY',
      `a row of ${target} that the source does not match has no values to take from it; say which columns to set, or delete it`,
    );
  const clauses = statement.clauses.map((clause, number) => ({
    ...clause,
    number,
    sqls:
      clause.values && clause.action !== 'error'
        ? assigned(target, columns, fromSource(clause.values, statement, columns, given, dialect), dialect, alias)
        : [],
  }));
  const [t, s] = [alias, source?.alias ?? '$source'].map(quoteName);
  const [inserts, changes] = [
    clauses.filter(({ when }) => when === 'sourceOnly'),
    clauses.filter(({ when }) => when !== 'sourceOnly'),
  ];
  const outcomeOf = ({ action, number, values }: (typeof clauses)[number]) =>
    action === 'error'
      ? `${raise}('MERGE met a row that its ERROR clause is for' || ${typeof values === 'object' ? `': ' || (${values.sqls[0]}\n)` : "''"})`
      : action === 'nothing'
        ? 'NULL'
        : number;
  const firstOf = (own: typeof clauses, test: (clause: Clause) => string) =>
    own.length > 0
      ? `CAST(CASE ${own.map((each) => `WHEN ${test(each)} AND (${each.condition ?? 'true'}\n) THEN ${outcomeOf(each)}`).join(' ')} END AS INTEGER)`
      : 'NULL::INTEGER';
  const byClause = (own: typeof clauses, place: number, otherwise: string) => {
    const branches = own.flatMap(({ number, sqls }) =>
      sqls[place] ? [`WHEN ${s}.${CLAUSE} = ${number} THEN ${sqls[place]}`] : [],
    );
    return `${branches.length > 0 ? `CASE ${branches.join(' ')} ELSE ${otherwise} END` : otherwise} AS ${quoteName(columns[place]?.name ?? '')}`;
  };

  const keepsTarget = changes.some(({ when }) => when === 'targetOnly');
  const join = inserts.length > 0 ? (keepsTarget ? 'FULL' : 'LEFT') : keepsTarget ? 'RIGHT' : 'INNER';
  const applying = firstOf(
    changes,
    ({ when }) => `${t}.${FILE} IS NOT NULL AND ${s}.${IS} IS ${when === 'matched' ? 'NOT NULL' : 'NULL'}`,
  );
  const found = `${t}.${FILE} AS ${OF}, ${t}.${POSITION} AS ${AT}`;
  const matches = source
    ? `SELECT ${s}.*, ${found}, ${applying} AS ${CLAUSE} FROM (SELECT *, true AS ${IS} FROM ${source.sql}) AS ${s} ${join} JOIN ${quoteName(TARGET)} AS ${t} ${source.on}`
    : `SELECT ${found}, 0 AS ${CLAUSE} FROM ${quoteName(TARGET)} AS ${t} WHERE (${clauses[0]?.condition ?? 'true'}\n)`;
  const complaint = quoteText(
    `two rows of the source match one row of ${target}; make the source's keys distinct, or narrow the condition`,
  );
  const touched =
    source && operation !== 'DELETE' && changes.some(({ when }) => when === 'matched')
      ? `SELECT ${OF} FROM (SELECT ${OF}, count(*) AS n, max(${CLAUSE}) AS ${CLAUSE} FROM ${MATCHES} WHERE ${OF} IS NOT NULL GROUP BY ${OF}, ${AT})
         GROUP BY ${OF} HAVING CASE WHEN max(n) > 1 THEN ${raise}(${complaint}) ELSE max(${CLAUSE}) IS NOT NULL END`
      : `SELECT DISTINCT ${OF} FROM ${MATCHES} WHERE ${CLAUSE} IS NOT NULL`;

  const deleting = changes.filter(({ action }) => action === 'delete').map(({ number }) => number);
  const rewritten = `SELECT ${columns.map(({ name }, i) => byClause(changes, i, `${t}.${quoteName(name)}`)).join(', ')}, NULL::STRING AS ${quoteName(REMOVED)}
    FROM (SELECT * FROM ${quoteName(TARGET)} SEMI JOIN ${TOUCHED} ON ${FILE} = ${OF}) AS ${t}
    LEFT JOIN (SELECT * FROM ${MATCHES} WHERE ${CLAUSE} IS NOT NULL) AS ${s} ON ${t}.${FILE} = ${s}.${OF} AND ${t}.${POSITION} = ${s}.${AT}
    WHERE coalesce(${s}.${CLAUSE}, -1) NOT IN (${[-2, ...deleting].join(', ')})`;
  const nulls = columns.map(({ type }) => `CAST(NULL AS ${spellType(type)})`);
  const inserted = `SELECT ${columns.map((_, i) => byClause(inserts, i, nulls[i] as string)).join(', ')}${changes.length > 0 ? ', NULL::STRING' : ''}
    FROM (SELECT * REPLACE (${firstOf(inserts, () => 'true')} AS ${CLAUSE}) FROM ${MATCHES} AS ${s} WHERE ${OF} IS NULL) AS ${s} WHERE ${CLAUSE} IS NOT NULL`;
  const selects = [
    ...(changes.length > 0 ? [rewritten, `SELECT ${nulls.join(', ')}, ${OF} FROM ${TOUCHED}`] : []),
    ...(inserts.length > 0 ? [inserted] : []),
  ];
  return `${withCtes(statement, `${MATCHES} AS (${matches})`, `${TOUCHED} AS (${touched})`)}${selects.join(' UNION ALL ')}`;
}
