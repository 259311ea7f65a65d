// INSERT, UPDATE, DELETE and MERGE. The last three all become a merge.
import type { DialectName } from '../../common/dialects.js';
import { unsupported } from '../../common/errors.js';
import { Cursor } from './cursor.js';

/** SQL for columns of the target, which are all of them in order if they have no `names`; or else all of the source's. */
export type Values = Readonly<{ names?: readonly string[]; sqls: readonly string[] }> | 'byName' | 'byPosition' | '*';

export type Clause = Readonly<{
  when: 'matched' | 'sourceOnly' | 'targetOnly';
  condition?: string;
  action: 'update' | 'insert' | 'delete' | 'nothing' | 'error';
  values?: Values;
}>;

/** `target` is the table's name, with dots. `ctes` is the text after a leading WITH. */
type Common = Readonly<{ target: string; ctes?: string }>;

/** `rows` has the SQL of each value, if the query is no more than a VALUES list. */
export type Insert = Common &
  Readonly<{
    operation: 'INSERT';
    names?: readonly string[];
    isByName: boolean;
    query: string;
    rows?: readonly (readonly string[])[];
  }>;

/** The source's `sql` can stand in FROM. `on` is the join's whole ON or USING. */
export type Merge = Common &
  Readonly<{
    operation: 'MERGE' | 'UPDATE' | 'DELETE';
    alias: string;
    source?: Readonly<{ sql: string; alias: string; on: string }>;
    clauses: readonly Clause[];
  }>;

export type Statement = Insert | Merge;

const VERBS = ['INSERT', 'UPDATE', 'DELETE', 'MERGE'];
const AFTER_TABLE = ['SET', 'USING', 'WHERE', 'ON', 'RETURNING', 'JOIN', 'LEFT', 'INNER'];

/** Undefined if the text is none of them. */
export function parseStatement(sql: string, dialect: DialectName = 'duckdb'): Statement | undefined {
  const cursor = new Cursor(sql, dialect);
  const ctes = cursor.take('WITH') ? ctesBefore(cursor) : undefined;
  const parse = [parseInsert, parseUpdate, parseDelete, parseMerge][VERBS.findIndex((verb) => cursor.take(verb))];
  const statement = parse?.(cursor);
  if (statement && cursor.sees('RETURNING')) throw unsupported('RETURNING', 'query the table afterwards');
  if (statement && !cursor.isAtEnd) throw cursor.unexpected('its end');
  return statement && { ...statement, ctes };
}

/** Stops where the text is not as a WITH clause is, and leaves that for DuckDB to word. */
function ctesBefore(cursor: Cursor): string | undefined {
  try {
    return cursor.textOf(() =>
      cursor.list(() => {
        cursor.name();
        namesIn(cursor);
        cursor.expect('AS');
        cursor.take('NOT');
        cursor.take('MATERIALIZED');
        cursor.expect('(');
        cursor.until();
        cursor.expect(')');
      }),
    );
  } catch {
    return undefined;
  }
}

function namesIn(cursor: Cursor): string[] | undefined {
  return cursor.attempt(() => {
    if (!cursor.take('(') || !cursor.seesName('SELECT', 'WITH', 'FROM', 'VALUES')) return undefined;
    const names = cursor.list(() => cursor.path().at(-1) as string);
    return cursor.take(')') ? names : undefined;
  });
}

const aliasIn = (cursor: Cursor) => (cursor.take('AS') || cursor.seesName(...AFTER_TABLE) ? cursor.name() : undefined);

function targetIn(cursor: Cursor): Pick<Merge, 'target' | 'alias'> {
  const path = cursor.path();
  return { target: path.join('.'), alias: aliasIn(cursor) ?? (path.at(-1) as string) };
}

function sourceIn(cursor: Cursor): Readonly<{ sql: string; alias: string }> {
  let alias = '$source';
  const sql = cursor.textOf(() => {
    if (!cursor.sees('(')) alias = cursor.path().at(-1) as string;
    if (cursor.take('(')) {
      cursor.until();
      cursor.expect(')');
    }
    alias = aliasIn(cursor) ?? alias;
    namesIn(cursor);
  });
  if (['JOIN', 'LEFT', 'INNER', ','].some((word) => cursor.sees(word)))
    throw unsupported('a source of several tables', 'join them in a subquery');
  return { sql, alias };
}

function assignmentsIn(cursor: Cursor, ...stops: string[]): Values {
  const pairs = cursor.list(() => {
    const name = cursor.path().join('.');
    cursor.expect('=');
    return [name, cursor.until(',', 'RETURNING', ...stops)] as const;
  });
  return { names: pairs.map(([name]) => name), sqls: pairs.map(([, sql]) => sql) };
}

function parseInsert(cursor: Cursor): Insert {
  if (cursor.sees('OVERWRITE'))
    throw unsupported('INSERT OVERWRITE', 'give the query --out and --mode overwrite, or overwrite-partitions');
  if (cursor.sees('OR')) throw unsupported('INSERT OR', 'use MERGE');
  cursor.expect('INTO');
  cursor.take('TABLE');
  const [target, isByName] = [cursor.path().join('.'), cursor.take('BY', 'NAME')];
  if (cursor.sees('PARTITION', '(')) throw unsupported('INSERT with PARTITION', 'give those columns as values');
  cursor.take('BY', 'POSITION');
  const names = namesIn(cursor);
  const query = cursor.until('RETURNING');
  return {
    operation: 'INSERT',
    target,
    isByName,
    names,
    query,
    rows: isByName ? undefined : rowsOf(new Cursor(query, cursor.dialect)),
  };
}

function rowIn(cursor: Cursor): string[] {
  cursor.expect('(');
  const sqls = cursor.list(() => cursor.until(','));
  cursor.expect(')');
  return sqls;
}

/** Undefined if the query is anything but a VALUES list, or is one that DuckDB should word a complaint about. */
function rowsOf(cursor: Cursor): string[][] | undefined {
  let depth = 0;
  while (cursor.take('(')) depth++;
  if (!cursor.take('VALUES')) return undefined;
  try {
    const rows = cursor.list(() => rowIn(cursor));
    for (; depth > 0; depth--) cursor.expect(')');
    return cursor.isAtEnd ? rows : undefined;
  } catch {
    return undefined;
  }
}

/** With a source, the condition joins the two. */
function withCondition(
  cursor: Cursor,
  source: ReturnType<typeof sourceIn> | undefined,
  clause: Omit<Clause, 'when'>,
): Pick<Merge, 'source' | 'clauses'> {
  const condition = cursor.take('WHERE') ? cursor.until('RETURNING') : undefined;
  return source
    ? { source: { ...source, on: `ON (${condition ?? 'true'}\n)` }, clauses: [{ ...clause, when: 'matched' }] }
    : { clauses: [{ ...clause, when: 'matched', condition }] };
}

function parseUpdate(cursor: Cursor): Merge {
  const target = targetIn(cursor);
  cursor.expect('SET');
  const values = assignmentsIn(cursor, 'FROM', 'WHERE');
  return {
    operation: 'UPDATE',
    ...target,
    ...withCondition(cursor, cursor.take('FROM') ? sourceIn(cursor) : undefined, { action: 'update', values }),
  };
}

function parseDelete(cursor: Cursor): Merge {
  cursor.expect('FROM');
  const target = targetIn(cursor);
  return {
    operation: 'DELETE',
    ...target,
    ...withCondition(cursor, cursor.take('USING') ? sourceIn(cursor) : undefined, { action: 'delete' }),
  };
}

function parseMerge(cursor: Cursor): Merge {
  cursor.expect('INTO');
  const target = targetIn(cursor);
  cursor.expect('USING');
  const source = sourceIn(cursor);
  if (!cursor.sees('USING')) cursor.expect('ON');
  const on = cursor.take('USING') ? `USING ${cursor.until('WHEN')}\n` : `ON (${cursor.until('WHEN')}\n)`;
  const clauses: Clause[] = [];
  do clauses.push(parseClause(cursor));
  while (cursor.sees('WHEN'));
  return { operation: 'MERGE', ...target, source: { ...source, on }, clauses };
}

function parseClause(cursor: Cursor): Clause {
  cursor.expect('WHEN');
  const isUnmatched = cursor.take('NOT');
  cursor.expect('MATCHED');
  const when = !isUnmatched ? 'matched' : cursor.take('BY', 'SOURCE') ? 'targetOnly' : 'sourceOnly';
  if (when === 'sourceOnly') cursor.take('BY', 'TARGET');
  const condition = cursor.take('AND') ? cursor.until('THEN') : undefined;
  cursor.expect('THEN');
  if (cursor.take('DO', 'NOTHING')) return { when, condition, action: 'nothing' };
  if (cursor.take('ERROR'))
    return {
      when,
      condition,
      action: 'error',
      values: cursor.isAtEnd || cursor.sees('WHEN') ? undefined : { sqls: [cursor.until('WHEN')] },
    };
  if (when !== 'sourceOnly' && cursor.take('DELETE')) return { when, condition, action: 'delete' };
  const action = when === 'sourceOnly' ? 'insert' : 'update';
  if (!cursor.take(action.toUpperCase())) throw cursor.unexpected(action === 'insert' ? 'INSERT' : 'UPDATE or DELETE');
  return { when, condition, action, values: valuesIn(cursor, action) };
}

function valuesIn(cursor: Cursor, action: 'insert' | 'update'): Values {
  if (cursor.take('BY', 'NAME')) return 'byName';
  if (cursor.take('BY', 'POSITION')) return 'byPosition';
  if (cursor.take('*') || cursor.take('SET', '*') || cursor.isAtEnd || cursor.sees('WHEN')) return '*';
  if (action === 'update') {
    cursor.expect('SET');
    return assignmentsIn(cursor, 'WHEN');
  }
  const names = namesIn(cursor);
  cursor.expect('VALUES');
  return { names, sqls: rowIn(cursor) };
}
