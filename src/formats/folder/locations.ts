// The files of a table that has one location, or a list of them.
import fs from 'node:fs/promises';
import { present, QueryError } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import { mapParallel } from '../../common/parallel.js';
import { realUri } from '../../store/real-uri.js';
import { isS3 } from '../../store/uri.js';
import { PARTITIONS_FILE } from '../hive/stored-types.js';
import type { TableSource } from '../read-options.js';
import type { OpenContext } from '../table.js';
import { type Discovery, findFiles, NOTHING_FOUND } from './discover.js';
import { readingsAsGlob } from './glob.js';
import { type Survey, surveyOf } from './survey.js';

/** A file that several locations reach is read once. Only under a declared schema may a location have no files. */
export async function discover(
  table: string,
  { uri, others = [], options }: TableSource,
  survey: Survey,
  context: OpenContext,
): Promise<Discovery> {
  const each = await mapParallel([uri, ...others], 32, async (location, i): Promise<Discovery> => {
    const discovery = await findFiles(table, location, i === 0 ? survey : await surveyOf(context, location), context);
    if (discovery) return discovery;
    const lack = `table ${table}: there is no file at ${location}`;
    if (options.schema === undefined || !(await mayExist(location)))
      throw new QueryError('MISSING_INPUT', `${lack}; check the location in --table ${table}=URI`);
    return { folderOf: () => location, found: { ...NOTHING_FOUND, warnings: [`${lack}, so it gives no rows`] } };
  });
  return others.length === 0 ? present(each[0]) : together([uri, ...others], each);
}

/** S3 has no empty folders, so only on a disk can one be told from a mistyped name. */
async function mayExist(location: string): Promise<boolean> {
  if (isS3(location)) return true;
  const folders = [location, ...readingsAsGlob(location).map(({ folder }) => folder)];
  return (await Promise.allSettled(folders.map((folder) => fs.stat(folder)))).some(
    ({ status }) => status === 'fulfilled',
  );
}

async function together(locations: readonly string[], each: readonly Discovery[]): Promise<Discovery> {
  const all = await mapParallel(each, 8, async ({ found, rest }) => (await rest?.select()) ?? found);
  const entries = all.flatMap(({ files, listed }, i) =>
    files.map((file, j) => ({ file, listed: listed[j], folder: present(each[i]).folderOf(file.uri) })),
  );
  const places = await mapParallel(entries, 32, ({ file }) => realUri(file.uri));
  // The location that is highest above a file gives it the most folder columns.
  const depthOf = ({ file, folder }: (typeof entries)[number]) => file.uri.length - folder.length;
  const kept = [...groupBy(entries.keys(), (i) => places[i]).values()].map((same) =>
    same.map((i) => present(entries[i])).reduce((best, each) => (depthOf(each) > depthOf(best) ? each : best)),
  );
  const folders = new Map(kept.map(({ file, folder }) => [file.uri, folder]));
  return {
    folderOf: (file) => present(folders.get(file)),
    inputs: locations.map((uri, i) => ({ uri, files: present(all[i]).files })),
    found: {
      files: kept.map(({ file }) => file),
      listed: kept.map(({ listed }) => listed),
      skipped: [],
      ignored: all.flatMap(({ ignored }) => ignored),
      version: all.map(({ version }) => version).join(),
      metadata: async (name) => (name === PARTITIONS_FILE ? all[0]?.metadata(name) : undefined),
      warnings: all.flatMap(({ warnings }) => warnings),
    },
  };
}
