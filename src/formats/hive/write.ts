import { QueryError } from '../../common/errors.js';
import { GB } from '../../common/numbers.js';
import { sameName } from '../../common/quote.js';
import { estimate } from '../../plan/estimate.js';
import { cast, literal } from '../../plan/expr.js';
import { nodesOf, type Query, type ResultColumn } from '../../plan/nodes.js';
import { resultColumn } from '../../plan/result-column.js';
import { folderType, type Key } from './stored-types.js';

const SLICE_BYTES = GB;

/** The result's columns that name the folders, with the types that they are read back as. */
export function partitionKeys(result: readonly ResultColumn[], names: readonly string[]): (ResultColumn & Key)[] {
  const keys = names.map((name) => {
    const item = resultColumn(result, name, 'partition by');
    const type = folderType(item.column.type);
    if (type) return { ...item, type };
    throw new QueryError(
      'BAD_OPTION',
      `cannot partition by "${name}", which is ${item.column.type}; cast it to a number, text, a date or a time`,
    );
  });
  if (new Set(keys.map(({ name }) => name)).size < keys.length)
    throw new QueryError('BAD_OPTION', `cannot partition by ${names.join(', ')}; name each column once`);
  if (keys.length === result.length)
    throw new QueryError('BAD_OPTION', 'cannot partition by every column; leave at least one for the files');
  return keys;
}

/**
 * Brings each folder's rows together, or else every task would write a small file into every folder. A large result
 * is also dealt into slices, so that one common value cannot swamp a task. An order or a distribution that the query asks
 * for is left as it is.
 */
export function intoFolders(query: Query, names: readonly string[]): Query {
  const { plan, result } = query;
  const keys = partitionKeys(result, names).map(({ column }) => cast(column, 'VARCHAR'));
  if (nodesOf(plan).some(({ kind }) => kind === 'sort' || kind === 'repartition')) return query;
  const slices = Math.ceil(estimate(plan).bytes / SLICE_BYTES);
  const slice = slices > 1 ? [literal(`(row_number() OVER () % ${slices})`)] : [];
  return { result, plan: { kind: 'repartition', input: plan, keys: [...keys, ...slice] } };
}

/** The result's columns that go into the files. */
export function dataColumns(result: readonly ResultColumn[], names: readonly string[] = []): ResultColumn[] {
  return result.filter((item) => !names.some((name) => sameName(item.name, name)));
}
