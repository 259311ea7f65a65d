// Plain files: one, a folder of them, or a glob, with any `name=value` folders as columns.
import { isDeepStrictEqual } from 'node:util';
import type { PartReader, TableReader } from '../connector.js';
import { fetchInFolders } from '../hive/read.js';
import { divideRange, joinRanges, openRanges } from '../parquet/ranges.js';
import { fetchParquet, openParts } from '../parquet/read.js';
import type { Part, TextPart } from '../table.js';
import { fetchText } from '../text/read.js';
import { openFolder } from './table.js';

function inFolders<P extends Part>(fetch: PartReader<P>['fetch']): PartReader<P>['fetch'] {
  return (parts, scan, fetching) => fetchInFolders(parts, scan, fetching, fetch);
}

const text = {
  fetch: inFolders<TextPart>((parts, { columns }, fetching) => fetchText(parts, columns, fetching)),
  join: joinRanges,
};

export const folderReader: TableReader = {
  recognises: async () => true,
  open: async (name, source, context, survey) => openFolder(name, source, await survey(), context),
  parts: {
    csv: text,
    jsonl: text,
    parquet: {
      fetch: inFolders(async (parts, scan, fetching) => fetchParquet(await openParts(parts, fetching), scan, fetching)),
      divide: (part) => part.rowGroups.map((group) => ({ ...part, rowGroups: [group] })),
      // Two partitions in a catalog may share a file, and each gives its rows other values.
      join: (before, after) =>
        isDeepStrictEqual(before.file, after.file)
          ? { ...before, rowGroups: [...before.rowGroups, ...after.rowGroups] }
          : undefined,
    },
    'parquet-range': {
      fetch: inFolders(async (parts, scan, fetching) =>
        fetchParquet(await openRanges(parts, scan, fetching), scan, fetching),
      ),
      divide: (part) => divideRange(part),
      join: joinRanges,
    },
  },
};
