// A statement that changes a table becomes a query for the rows to write, and a destination.
import { present, QueryError, unsupported } from '../common/errors.js';
import { quoteName } from '../common/quote.js';
import { resolveDestination, storedTable } from '../formats/connectors.js';
import type { Destination, WriteOptions } from '../formats/destination.js';
import { isMetadataFile } from '../formats/iceberg/reader.js';
import { REMOVED } from '../formats/lake/conform.js';
import { FILE_COLUMN, POSITION_COLUMN, sqlType } from '../formats/lake/schema.js';
import type { TableSource } from '../formats/read-options.js';
import { containsType } from '../plan/types.js';
import type { View } from '../sql/binder.js';
import { visibleFields } from '../sql/scope.js';
import type { Statement } from '../sql/statements/parse.js';
import { checksOf, queryOf, sourceQuery, TARGET } from '../sql/statements/queries.js';
import type { ObjectStore } from '../store/object-store.js';
import { scanView } from './prepare.js';

/** `views` are the other tables that it may name. `target` is absent if the statement names one in the catalog. */
export type Changing = Readonly<{
  statement: Statement | Readonly<{ operation: 'OPTIMIZE'; target: string }>;
  target?: TableSource;
  views: ReadonlyMap<string, View>;
  options?: WriteOptions;
}>;

export async function resolveStatement(
  store: ObjectStore,
  { statement, target, views, options }: Changing,
  catalog?: string,
): Promise<Readonly<{ view: View; destination: Destination }>> {
  const { target: name, operation } = statement;
  const source = target ?? (catalog && name.includes('.') ? { uri: name, catalog, options: {} } : undefined);
  if (!source)
    throw new QueryError(
      'UNKNOWN_TABLE',
      `unknown table "${name}"; add it with --table ${name}=URI, or its catalog with --catalog`,
    );
  const [pin] = (['version', 'asOf', 'ref', 'moved', 'outside'] as const).filter(
    (key) => source.options[key] !== undefined,
  );
  if (pin)
    throw new QueryError(
      'BAD_OPTION',
      `only the latest version of a table, where it lies, can be changed; leave out --read ${name}.${pin}`,
    );
  const place = source.catalog
    ? { uri: '', inCatalog: { catalog: source.catalog, name: source.uri } }
    : { uri: source.uri };
  const tableFormat = isMetadataFile(source.uri) ? 'iceberg' : undefined;
  const destination = await resolveDestination(store, {
    ...options,
    ...place,
    tableFormat,
    format: 'parquet',
    mode: 'append',
    isAnyFormat: true,
    operation: operation === 'INSERT' ? 'WRITE' : operation,
  });
  if (!destination.target || source.others)
    throw new QueryError(
      'UNSUPPORTED',
      `${name} is not a Delta or an Iceberg table, and only those can be changed; make one with --out and --format delta or iceberg`,
    );
  if (operation === 'OPTIMIZE') return { destination, view: await compactingView(name, destination) };

  const columns = destination.target.fields.map((field) => ({ name: field.name, type: sqlType(field.type) }));
  const located = { ...source, options: { ...source.options, filename: FILE_COLUMN, position: POSITION_COLUMN } };
  const all = new Map(views).set(TARGET, scanView(storedTable(name, located)));
  const view: View = async (binder) => {
    const dialect = binder.dialect.name;
    const [fine] =
      dialect === 'spark' ? columns.filter(({ type }) => containsType(type, (inner) => inner === 'TIMESTAMP_NS')) : [];
    if (fine)
      throw unsupported(
        `changing ${name} under --dialect spark, which would cut "${fine.name}" to microseconds,`,
        'use the default dialect',
      );
    const text = sourceQuery(statement);
    const given = text ? visibleFields((await binder.generated(text, all)).fields).map((field) => field.name) : [];
    for (const check of checksOf(statement, dialect)) await binder.generated(check, all).catch(asOfClause);
    return binder.generated(queryOf(statement, columns, given, dialect), all);
  };
  return { destination, view: (binder) => view(binder).catch(withoutPosition) };
}

/** A check puts a clause's values in a WHERE, which the statement may not have. */
function asOfClause(error: unknown): never {
  const what = error instanceof QueryError && /WHERE clause cannot contain ([\w ]+)/.exec(error.message)?.[1];
  throw what
    ? new QueryError(
        'BAD_QUERY',
        `a statement's values and conditions cannot contain ${what}; compute them in a subquery`,
      )
    : error;
}

/** It would be one in the query that was made of the statement. */
function withoutPosition(error: unknown): never {
  throw error instanceof QueryError
    ? new QueryError(error.code, error.message.replace(/ \(line \d+, column \d+\)/, ''))
    : error;
}

async function compactingView(name: string, destination: Destination): Promise<View> {
  const { smallFiles } = await import('../formats/lake/compact.js');
  const { open, outputs } = smallFiles(name, destination);
  const views = new Map([[TARGET, scanView(open)]]);
  const [table, file] = [TARGET, FILE_COLUMN].map(quoteName);
  const { fields, partitions } = present(destination.target);
  const nulls = fields.map(({ type }) => `CAST(NULL AS ${sqlType(type)})`);
  return async (binder) => {
    const rows = await binder.sql(
      `SELECT * EXCLUDE (${file}), NULL::VARCHAR AS ${quoteName(REMOVED)} FROM ${table} UNION ALL SELECT ${nulls.join(', ')}, ${file} FROM (SELECT DISTINCT ${file} FROM ${table})`,
      views,
    );
    // The rows of a partition are brought together in any case.
    return partitions.some(({ kind }) => kind !== 'void') ? rows : binder.coalesce(rows, outputs());
  };
}
