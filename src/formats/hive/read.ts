import { present } from '../../common/errors.js';
import { runsOf } from '../../common/lists.js';
import { mapParallel } from '../../common/parallel.js';
import { quoteText } from '../../common/quote.js';
import { columnSql, usesOnly } from '../../plan/expr.js';
import type { Scan } from '../../plan/nodes.js';
import type { ObjectInfo } from '../../store/object-store.js';
import { apart, type Fetched, type Fetching, selectAs } from '../fetched.js';
import { spooled } from '../spool.js';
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
    const fetched = await fetch(run, { ...scan, columns, bounds }, await apart(fetching));
    const sqlOf = (i: number) => {
      const { value } = present(sources[i]);
      if (value === undefined) return columnSql(present(scan.columns[i]));
      return value === null ? undefined : quoteText(value);
    };
    return { ...fetched, sql: selectAs(scan.columns, sqlOf, `(${fetched.sql})`) };
  });
  return spooled(all, scan.columns, fetching);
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
