import fs from 'node:fs/promises';
import path from 'node:path';
import { present, QueryError } from '../../common/errors.js';
import { mapInOrder, runsOf, uniqueBy } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { quoteList, quoteText } from '../../common/quote.js';
import type { Column, Expr } from '../../plan/expr.js';
import type { Scan } from '../../plan/nodes.js';
import { download } from '../../store/download.js';
import { writeAt } from '../../store/local-files.js';
import { type Fetched, type Fetching, noRows, selectAs, selectList } from '../fetched.js';
import type { ParquetPart } from '../table.js';
import { Footer, MAGIC } from './footer.js';
import { ruledOutRowGroups } from './statistics.js';

export type OpenedPart = ParquetPart & Readonly<{ footer: Footer }>;

export function openParts(parts: readonly ParquetPart[], { store }: Fetching): Promise<OpenedPart[]> {
  return mapParallel(parts, 16, async (part) => ({
    ...part,
    footer: await Footer.read(store, part.file, part.footerBytes),
  }));
}

/** Makes a sparse local copy of each file: the chunks that are needed, and a footer that lists only their row groups. */
export async function fetchParquet(
  parts: readonly OpenedPart[],
  { columns, bounds = [] }: Pick<Scan, 'columns' | 'bounds'>,
  fetching: Fetching,
): Promise<Fetched> {
  const { store, folder } = fetching;
  const footers = parts
    .filter(({ rowGroups }) => rowGroups.length > 0)
    .map((part, index) => ({ ...part, copy: path.join(folder, `${index}.parquet`) }));
  const needed = bounds.length > 0 ? await withinBounds(footers, columns, bounds, fetching) : footers;
  const copies = await mapParallel(needed, 16, async ({ copy, footer, ...part }) => {
    await writeAt(copy, 0, MAGIC);
    await writeAt(copy, footer.offset, footer.trimmedTo(part.rowGroups));
    const groups = part.rowGroups.map((group) => present(footer.rowGroups[group]));
    const chunks = groups.flatMap((group) => group.chunks.filter(({ place }) => part.places.includes(place)));
    const codec = chunks.find(({ foreignCodec }) => foreignCodec)?.foreignCodec;
    if (codec)
      throw new QueryError(
        'UNSUPPORTED',
        `${part.file.uri} is Parquet compressed with ${codec}, which Dovetail does not read; write it again with snappy, zstd or gzip`,
      );
    const transfers = uniqueBy(chunks, ({ offset }) => offset).map(({ offset, length }) => ({
      offset,
      length,
      path: copy,
      position: offset,
    }));
    return { ...part, ...part.file, copy, transfers, rows: sumOf(groups, (group) => group.rows) };
  });
  const bytes = (await download(store, copies)) + sumOf(parts, (part) => part.footerBytes);
  const selects = runsOf(copies, (a, b) => a.schema === b.schema).map((run) => {
    const { places } = run[0];
    const from = `read_parquet(${quoteList(run.map(({ copy }) => copy))}, hive_partitioning = false)`;
    const values = places.map((place) => (place < 0 ? undefined : `#${place + 1}`));
    return selectAs(columns, (i) => values[i], from);
  });
  const origins = new Map(copies.map(({ copy, uri }) => [copy, uri]));
  return {
    sql: selects.join(' UNION ALL ') || noRows(columns).sql,
    rows: sumOf(copies, (copy) => copy.rows),
    bytes,
    origins,
    probes: copies.map(({ uri, copy, places }) => {
      const values = places.filter((place) => place >= 0).map((place) => `max(hash(#${place + 1}))`);
      return {
        uri,
        copy,
        sql: `SELECT ${selectList(values)} FROM read_parquet(${quoteText(copy)}, hive_partitioning = false) LIMIT 1`,
      };
    }),
  };
}

type Opened = OpenedPart & Readonly<{ copy: string }>;

/** Drops the row groups that bounds learnt since planning rule out. */
async function withinBounds(
  parts: readonly Opened[],
  columns: readonly Column[],
  bounds: readonly Expr[],
  { database }: Fetching,
): Promise<Opened[]> {
  const alone = (part: Opened) => `${part.copy}.footer`;
  await mapParallel(parts, 16, (part) => fs.writeFile(alone(part), [MAGIC, part.footer.trimmedTo(part.rowGroups)]));
  const ruledOut = await mapInOrder(
    runsOf(parts, (a, b) => a.schema === b.schema),
    async (run) => {
      const [first] = run;
      const fields = await database.describe(
        `FROM read_parquet(${quoteText(alone(first))}, hive_partitioning = false)`,
      );
      const placeOf = (column: Column) => first.places[columns.findIndex(({ id }) => id === column.id)] ?? -1;
      return ruledOutRowGroups(
        database,
        { copies: run.map(alone), fields, leafPlaces: first.footer.leafPlaces, placeOf },
        bounds,
      );
    },
  );
  return parts
    .map((part) => ({
      ...part,
      rowGroups: part.rowGroups.filter((_, i) => !ruledOut.some((found) => found.get(alone(part))?.has(i))),
    }))
    .filter((part) => part.rowGroups.length > 0);
}
