import path from 'node:path';
import { decodeSegments, writeSegment } from '../formats/segment.js';
import { rangeOf } from '../plan/join-range.js';
import { bySide, columnsOf, inputsOf, type Join, nodesOf, otherSide, type Plan } from '../plan/nodes.js';
import { hasEffects, propertiesOf } from '../plan/properties.js';
import { constantParts } from '../plan/recursion.js';
import { fragmentSql } from './fragment-sql.js';
import { type Merging, withMergeJoins } from './merge/index.js';
import { isCrowded, rangeJoinSql } from './range-join.js';
import { counterSql, refSql } from './recursion.js';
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
  const { database, folder, functions } = environment;
  const given = new Map(sources);
  let files = 0;
  const withSql = <R>(plan: Plan, work: (sql: string) => Promise<R>) =>
    withMappedPartitions(plan, given, environment, (mapped) => withMergeJoins(plan, mapped, environment, work));
  const store = async (plan: Plan) => {
    const [columns, file] = [columnsOf(plan), path.join(folder, `shared-${files++}.parquet`)];
    const rows = decodeSegments(
      [await withSql(plan, (sql) => writeSegment(database, sql, columns, file, 'lz4'))],
      columns,
    );
    given.set(plan, rows);
    return rows;
  };
  const rereadable = (plan: Plan) =>
    nodesOf(plan).every((node) => node.kind === 'ref' || propertiesOf(node).isStreaming) &&
    !hasEffects(plan, functions ? 'unknown' : [])
      ? fragmentSql(plan, given)
      : store(plan);

  const prepareJoin = async (join: Join) => {
    const range = rangeOf(join);
    if (!range) return;
    const build = join.method?.build ?? 'right';
    const small = await rereadable(join[build]);
    if (!(await isCrowded(database, join, build, small))) return;
    const large = await rereadable(join[otherSide(build)]);
    given.set(
      join,
      await rangeJoinSql(
        database,
        join,
        range,
        bySide((side) => (side === build ? small : large)),
      ),
    );
  };
  const prepare = async (node: Plan): Promise<void> => {
    if (node.kind === 'with') {
      await prepare(node.definition);
      const rows = await store(node.definition);
      for (const ref of nodesOf(node.input))
        if (ref.kind === 'ref' && ref.id === node.id) given.set(ref, refSql(ref, `(${rows})`));
      return prepare(node.input);
    }
    for (const input of node.kind === 'recursive' ? [node.anchor, ...constantParts(node)] : inputsOf(node))
      await prepare(input);
    if (node.kind === 'join') await prepareJoin(node);
  };
  for (const node of nodesOf(fragment)) if (node.kind === 'recursive') await database.run(counterSql(node));
  await prepare(fragment);
  return withSql(fragment, use);
}
