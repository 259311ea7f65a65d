import fs from 'node:fs/promises';
import path from 'node:path';
import { present } from '../../common/errors.js';
import { runsOf } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { quoteText } from '../../common/quote.js';
import { columnSql, usesOnly } from '../../plan/expr.js';
import type { Scan } from '../../plan/nodes.js';
import type { ObjectInfo } from '../../store/object-store.js';
import { type Fetched, type Fetching, noRows, selectAs } from '../fetched.js';
import type { Part } from '../table.js';
import { ruleOut } from './prune.js';

/** Whether the file's reader was planned to give a column, and the folder's value, which comes first if there is one. */
type Source = Readonly<{ inFile: boolean; value?: string | null }>;

/** `sources` has an entry for each column of the scan. */
export type FileInFolders = ObjectInfo & Readonly<{ sources?: readonly Source[] }>;

const sourcesOf = (part?: Part) => (part && 'file' in part ? (part.file as FileInFolders).sources : undefined);

/** Fetches the parts of each folder apart, and adds that folder's values to their rows. */
export async function fetchInFolders<P extends Part>(
  parts: readonly P[],
  scan: Scan,
  fetching: Fetching,
  fetch: (parts: readonly P[], scan: Scan, fetching: Fetching) => Promise<Fetched>,
): Promise<Fetched> {
  if (!sourcesOf(parts[0])) return fetch(parts, scan, fetching);
  const runs = runsOf(
    await withinBounds(parts, scan, fetching),
    (a, b) => JSON.stringify(sourcesOf(a)) === JSON.stringify(sourcesOf(b)),
  );
  const all = await mapParallel(runs, 16, async (run): Promise<Fetched> => {
    const sources = present(sourcesOf(run[0]));
    const columns = scan.columns.filter((_, i) => sources[i]?.inFile);
    const own = scan.columns.filter((_, i) => sources[i]?.value === undefined);
    const bounds = scan.bounds?.filter((bound) => usesOnly(bound, own));
    const folder = await fs.mkdtemp(path.join(fetching.folder, 'folder-'));
    const fetched = await fetch(run, { ...scan, columns, bounds }, { ...fetching, folder });
    const sqlOf = (i: number) => {
      const { value } = present(sources[i]);
      if (value === undefined) return columnSql(present(scan.columns[i]));
      return value === null ? undefined : quoteText(value);
    };
    return { ...fetched, sql: selectAs(scan.columns, sqlOf, `(${fetched.sql})`) };
  });
  return {
    sql: unionOf(all.map(({ sql }) => sql)) || noRows(scan.columns).sql,
    rows: sumOf(all, ({ rows }) => rows),
    bytes: sumOf(all, ({ bytes }) => bytes),
    origins: new Map(all.flatMap(({ origins }) => [...(origins ?? [])])),
    surpriseIn: all.find((each) => each.surpriseIn)?.surpriseIn,
    probes: all.flatMap(({ probes }) => probes ?? []),
  };
}

/** Drops the folders that bounds learnt since planning rule out. */
async function withinBounds<P extends Part>(
  parts: readonly P[],
  { columns, bounds = [] }: Scan,
  { database }: Fetching,
): Promise<readonly P[]> {
  const places = [...columns.keys()].filter((i) => parts.every((part) => sourcesOf(part)?.[i]?.value !== undefined));
  const textsOf = (part: Part) => places.map((i) => sourcesOf(part)?.[i]?.value ?? null);
  const failed = await ruleOut(
    database,
    places.map((i) => present(columns[i])),
    parts.map(textsOf),
    bounds,
  );
  return parts.filter((part) => !failed.has(JSON.stringify(textsOf(part))));
}

/** A balanced tree, since DuckDB limits how deep a query may be. */
function unionOf(selects: readonly string[]): string {
  if (selects.length <= 16) return selects.join(' UNION ALL ');
  const half = selects.length >> 1;
  return `FROM (${unionOf(selects.slice(0, half))}) UNION ALL FROM (${unionOf(selects.slice(half))})`;
}
