import path from 'node:path';
import { selectList } from '../formats/fetched.js';
import { decodeSegments, writeSegment } from '../formats/segment.js';
import { columnSql } from '../plan/expr.js';
import { columnsOf, nodesOf, type Plan, type With } from '../plan/nodes.js';
import { type Merging, withMergeJoins } from './merge/index.js';
import type { UserFunctions } from './user/functions.js';
import { withMappedPartitions } from './user/partitions.js';

type Environment = Merging & Readonly<{ functions?: UserFunctions }>;

/**
 * Calls `use` with the SQL of a fragment, which can run once. What SQL cannot do is done first: rows that are used in
 * several places are written to disk, the user's functions are run over partitions, and merge joins are opened.
 */
export async function withFragmentSql<T>(
  fragment: Plan,
  sources: ReadonlyMap<Plan, string>,
  environment: Environment,
  use: (sql: string) => Promise<T>,
): Promise<T> {
  const given = new Map(sources);
  const withSql = <R>(plan: Plan, work: (sql: string) => Promise<R>) =>
    withMappedPartitions(plan, given, environment, (mapped) => withMergeJoins(plan, mapped, environment, work));
  // An outer definition comes first, since an inner one may read it.
  for (const node of nodesOf(fragment)
    .filter((each): each is With => each.kind === 'with')
    .reverse()) {
    const [columns, file] = [columnsOf(node.definition), path.join(environment.folder, `shared-${node.id}.parquet`)];
    const segment = await withSql(node.definition, (sql) =>
      writeSegment(environment.database, sql, columns, file, 'lz4'),
    );
    const rows = decodeSegments([segment], columns);
    given.set(node.definition, rows);
    for (const ref of nodesOf(node.input)) {
      if (ref.kind !== 'ref' || ref.id !== node.id) continue;
      const items = ref.outputs.map(({ column, from }) => `shared.${columnSql(from)} AS ${columnSql(column)}`);
      given.set(ref, `SELECT ${selectList(items)} FROM (${rows}) AS shared`);
    }
  }
  return withSql(fragment, use);
}
