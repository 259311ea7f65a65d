// The files that a command writes beside its result: `--stats` and `--report`.
import fs from 'node:fs/promises';
import path from 'node:path';
import { messageOf, QueryError } from '../common/errors.js';
import { covers } from '../formats/folder/glob.js';
import { isHidden, isOwnName } from '../formats/folder/names.js';
import type { JobRecord } from '../job/records.js';
import { realUri } from '../store/real-uri.js';
import { isS3, relativeUri } from '../store/uri.js';
import type { RunFlags } from './flags.js';

const refusal = (file: string, cause: string) =>
  new QueryError('BAD_OPTION', `cannot write ${file}: ${cause}; choose another path`);

/** `out` is the job's output folder, which a file of another kind would spoil as a table. */
export async function checkWritable(file: string, out?: string): Promise<void> {
  try {
    if (file === '') throw new Error('the name is empty');
    const within = out && relativeUri(await realUri(path.resolve(out)), await realUri(path.resolve(file)));
    if (within && !isHidden(within)) throw new Error('it would be taken for a part of the table in --out');
    await fs.mkdir(path.dirname(file), { recursive: true });
    await fs.access(path.dirname(file), fs.constants.W_OK);
    if ((await fs.stat(file).catch(() => undefined))?.isDirectory()) throw new Error('it is a folder');
  } catch (error) {
    throw refusal(file, messageOf(error));
  }
}

/** Refuses a `--stats` or `--report` that would replace one of the job's inputs, or its output. */
export async function checkSideFiles(
  { stats, report }: Pick<RunFlags, 'stats' | 'report'>,
  { inputs = [], destination }: Pick<JobRecord, 'inputs' | 'destination'>,
): Promise<void> {
  for (const file of [stats, report].filter((given) => given !== undefined)) {
    const real = await realUri(path.resolve(file));
    const out = destination?.uri && (await realUri(destination.uri));
    if (real === out || (out && relativeUri(out, real) && isOwnName(real)))
      throw refusal(file, 'it is the output, or a part of it');
    for (const input of inputs.filter((uri) => !isS3(uri)))
      if (await covers(input, real))
        throw refusal(file, `it is an input of the job${input === real ? '' : `, in ${input}`}`);
  }
}
