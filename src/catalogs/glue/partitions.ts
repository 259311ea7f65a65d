// The partitions that Glue has registered for a Hive table.
import { GetPartitionsCommand, type StorageDescriptor, type Table } from '@aws-sdk/client-glue';
import { QueryError } from '../../common/errors.js';
import { uniqueBy } from '../../common/lists.js';
import { indexes } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { sameName } from '../../common/quote.js';
import type { Expr } from '../../plan/expr.js';
import { isInteger } from '../../plan/types.js';
import type { Glue } from './client.js';

export type Partition = Readonly<{ values: readonly (string | null)[]; location: string; storage?: StorageDescriptor }>;

/** A long listing is asked for again in this many segments, side by side. */
const SEGMENTS = 10;

/** A condition in Glue's own language, if it is sure to mean the same there. */
function expressionOf(condition: Expr, keys: readonly string[]): string | undefined {
  if (condition.kind !== 'operation') return undefined;
  const {
    op,
    args: [column, ...values],
  } = condition;
  const key =
    column?.kind === 'column' ? keys.find((name) => sameName(name, column.name) && /^\w+$/.test(name)) : undefined;
  if (column?.kind !== 'column' || !key) return undefined;
  const texts = values.map((value) => {
    const inner = value.kind === 'cast' && value.type === column.type ? value.args[0] : value;
    const sql = inner?.kind === 'literal' ? inner.sql : '';
    if (isInteger(column.type)) return /^\d{1,9}$/.test(sql) ? sql : undefined;
    // Glue's order of text is not documented, so only that of digits is relied on.
    const pattern =
      column.type === 'DATE'
        ? /^'\d{4}-\d\d-\d\d'$/
        : op === '=' || op === 'IN'
          ? /^'[\w .:-]+'$/
          : /^'\d{4}-\d\d-\d\d'$/;
    return /^(DATE|VARCHAR)$/.test(column.type) && pattern.test(sql) ? sql : undefined;
  });
  if (texts.includes(undefined)) return undefined;
  if (op === 'IN') return `${key} IN (${texts.join(', ')})`;
  if (op === 'BETWEEN') return `${key} BETWEEN ${texts.join(' AND ')}`;
  return /^(=|[<>]=?)$/.test(op) ? `${key} ${op} ${texts[0]}` : undefined;
}

/** At least those that may meet the conditions. */
export async function registeredPartitions(
  glue: Glue,
  table: Table,
  conditions: readonly Expr[],
): Promise<Partition[]> {
  const { DatabaseName, Name: TableName, PartitionKeys = [] } = table;
  const what = `listing the partitions of ${DatabaseName}.${TableName}`;
  const filter = conditions
    .flatMap(
      (condition) =>
        expressionOf(
          condition,
          PartitionKeys.map(({ Name = '' }) => Name),
        ) ?? [],
    )
    .join(' AND ');
  const list = async (Expression?: string) => {
    const input = { CatalogId: glue.CatalogId, DatabaseName, TableName, Expression, MaxResults: 1000 };
    const first = await glue.call(what, (client) => client.send(new GetPartitionsCommand(input)));
    const segment = (SegmentNumber: number) =>
      glue.pages(what, (client, NextToken) =>
        client.send(
          new GetPartitionsCommand({ ...input, NextToken, Segment: { SegmentNumber, TotalSegments: SEGMENTS } }),
        ),
      );
    const pages = first?.NextToken ? (await mapParallel(indexes(SEGMENTS), SEGMENTS, segment)).flat() : [first];
    if (pages.includes(undefined))
      throw new QueryError(
        'INPUT_CHANGED',
        `${DatabaseName}.${TableName} was dropped while its partitions were listed; run the query again`,
      );
    return uniqueBy(
      pages.flatMap((page) => page?.Partitions ?? []),
      ({ Values }) => JSON.stringify(Values),
    );
  };
  const found = await list(filter && filter.length <= 2048 ? filter : undefined).catch((error: unknown) =>
    filter && error instanceof Error && error.name === 'InvalidInputException' ? list() : Promise.reject(error),
  );
  return found.map(({ Values = [], StorageDescriptor: storage }) => ({
    values: Values.map((value) => (value === '__HIVE_DEFAULT_PARTITION__' ? null : value)),
    location: storage?.Location ?? '',
    storage,
  }));
}
