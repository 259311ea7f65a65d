import { QueryError, unsupported } from '../common/errors.js';
import { quoteText } from '../common/quote.js';
import type { Database } from '../duckdb/database.js';
import { type ExprAst, objectsIn, type PivotKeyAst, type QueryAst, type ValueAst } from './ast.js';
import { applyEdits, type Respelled } from './edits.js';
import { checkLength, checkTokens, checkTree, pastLimit } from './limits.js';
import { FOUND, markPivots } from './pivot-marks.js';
import { positionAfter } from './position.js';
import { rewriteCollections } from './spark/collections.js';
import { applyHints } from './spark/hints.js';
import { respell } from './spark/respell.js';
import { declareScalars } from './spark/scalars.js';
import { tokenize } from './spark/tokens.js';
import { SPARK_PREFIX } from './spelling.js';

type Parsed =
  | { error: false; statements: { node: QueryAst }[] }
  | { error: true; error_type: string; error_message: string; position?: string };

const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?(?:Infinity|\d[\d.eE+-]*)/g;

/** Parses DuckDB's JSON. Integers that `JSON.parse` would round become text. */
export function parseWideJson<T>(json: string): T {
  return JSON.parse(json.replace(TOKENS, (token) => (/^-?(\d{16,}|Infinity)$/.test(token) ? `"${token}"` : token)));
}

/**
 * Parses one SELECT, with Spark's spellings. Positions in `ast` point into `sql`; `text` is the same query as
 * `database` can now bind it, unless its columns depend on the data. `own` has the names of the user's aggregates.
 */
export async function parseQuery(
  database: Database,
  sql: string,
  own: ReadonlyMap<string, unknown>,
): Promise<{ ast: QueryAst; text?: string }> {
  checkLength(sql);
  const tokens = tokenize(sql);
  checkTokens(tokens);
  const code = tokens.filter(({ kind }) => kind !== 'comment');
  const marks = markPivots(sql, code);
  const respelled = applyEdits(sql, [...marks, ...respell(code)]);
  const ast = await parseRespelled(database, sql, respelled);
  checkTree(ast);
  for (const object of objectsIn(ast)) {
    if (typeof object.query_location === 'number') object.query_location = respelled.origin(object.query_location);
  }
  await declareScalars(database, ast);
  const isRewritten = await rewriteCollections(
    ast,
    (name) => own.has(name),
    (expr) => defaultName(database, expr),
  );
  const text = isRewritten ? await printQuery(database, ast) : respelled.text;
  applyHints(ast, sql, tokens);
  for (const key of [...objectsIn(ast)] as Partial<PivotKeyAst>[]) {
    const listed = key.pivot_enum?.startsWith(FOUND) && key.pivot_enum.slice(FOUND.length);
    if (listed) key.subquery = (await parseQuery(database, listed, own)).ast;
  }
  return { ast, text: marks.length > 0 ? undefined : text };
}

async function parseRespelled(database: Database, sql: string, { text, origin }: Respelled): Promise<QueryAst> {
  const parsed = parseWideJson<Parsed>(await database.text(`SELECT json_serialize_sql(${quoteText(text)})`));
  if (parsed.error) {
    if (/^(Max expression depth|memory exhausted)/i.test(parsed.error_message)) throw pastLimit('depth');
    if (parsed.error_message.startsWith('Only SELECT')) {
      const word = /(?:^|;)\s*(?!select|with|from)([a-z]+)/i.exec(sql)?.[1];
      throw unsupported(
        word?.toUpperCase() ?? 'this statement',
        'give one SELECT, and --out to store its result; "dovetail sql" also takes INSERT, UPDATE, DELETE and MERGE',
      );
    }
    // The parser counts characters here, and bytes in its tree.
    const offset = origin(Buffer.byteLength([...text].slice(0, Number(parsed.position)).join('')));
    const where =
      parsed.position === undefined ? '' : ` ${positionAfter(Buffer.from(sql).subarray(0, offset).toString())}`;
    throw new QueryError('BAD_QUERY', parsed.error_message + where);
  }
  const [statement, ...more] = parsed.statements;
  if (!statement) throw new QueryError('BAD_QUERY', 'the query is empty; give one SELECT');
  if (more.length > 0) throw unsupported('more than one statement', 'give one SELECT');
  return statement.node;
}

/** The name that DuckDB gives an expression that has no alias. */
export async function defaultName(database: Database, expr: ExprAst): Promise<string> {
  const node = {
    type: 'SELECT_NODE',
    select_list: [expr],
    from_table: { type: 'EMPTY' },
    cte_map: { map: [] },
    aggregate_handling: 'STANDARD_HANDLING',
  };
  return (await printQuery(database, node)).slice('SELECT '.length).replaceAll(`${SPARK_PREFIX}.`, '');
}

function printQuery(database: Database, node: object): Promise<string> {
  const json = printWideJson({ error: false, statements: [{ node }] });
  return database.text(`SELECT json_deserialize_sql(${quoteText(json)})`);
}

/** The reverse of `parseWideJson`. DuckDB also insists that a DOUBLE is not written as an integer. */
function printWideJson(tree: unknown, holder?: ValueAst | object, key = ''): string {
  if (Array.isArray(tree)) return `[${tree.map((item) => printWideJson(item)).join()}]`;
  if (typeof tree === 'object' && tree !== null) {
    const fields = Object.entries(tree).filter(([name]) => !['query_location', 'hint', 'meant'].includes(name));
    return `{${fields.map(([name, value]) => `${JSON.stringify(name)}:${printWideJson(value, tree, name)}`).join()}}`;
  }
  const type = key === 'value' && holder && 'is_null' in holder ? holder.type.id : undefined;
  if (type === 'DOUBLE') return Number(tree).toExponential();
  const isWide = typeof tree === 'string' && (key === 'upper' || key === 'lower' || (type && type !== 'VARCHAR'));
  return isWide ? tree : JSON.stringify(tree);
}
