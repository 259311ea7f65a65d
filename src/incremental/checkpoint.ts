// A checkpoint is a folder of records that are each written once:
//
//     checkpoint.json          its id, and the source and the target that it is for
//     batches/N.batch.json     what batch N takes in, and the batch that it follows
//     batches/N.done           a note that batch N was committed
//     batches/N.seen.json.gz   every file up to batch N, so that a run reads a few records and not all
//
// It does not say which batches count. The target does: it stores the number of its last batch in the same commit as
// that batch's rows, and takes a batch only right after the one that it follows. So a batch whose run died, or lost to
// another, is simply never followed.
import { randomUUID } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import { QueryError } from '../common/errors.js';
import { mapParallel } from '../common/parallel.js';
import { isPlainObject } from '../common/value.js';
import { jsonBody, parseJson } from '../store/json.js';
import { ObjectMissingError, type ObjectStore } from '../store/object-store.js';
import { baseName, joinUri } from '../store/uri.js';

const FORMAT = 1;
/** So many batches are read one by one, at most. */
const MAX_CHAIN = 24;

/** `checksum` is set for a local file, whose ETag is only a time. */
export type SeenFile = readonly [uri: string, size: number, etag: string, checksum?: number];

/** How far a table has been read. `files` is set if only so many of that version's were, as its first batches share them out. */
export type Position = Readonly<{ identity: string; version: string; files?: number }>;

/** Of a folder it has `files`, and of a table where it starts and ends. */
export type Intake = Readonly<{ files?: readonly SeenFile[]; from?: Position; to?: Position }>;

/** `chain` has the batches before it that the list `seen` does not cover, in order. */
export type BatchRecord = Intake & Readonly<{ after?: number; seen?: number; chain: readonly number[] }>;

export type Binding = Readonly<{ source: string; target: string }>;

const padded = (number: number) => String(number).padStart(12, '0');

export class Checkpoint {
  constructor(
    private readonly store: ObjectStore,
    readonly uri: string,
  ) {}

  /** Undefined if no run has used it yet. */
  async id({ source, target }: Binding): Promise<string | undefined> {
    const found = await this.read<Binding & Readonly<{ id: string }>>('checkpoint.json', true);
    if (!found || (found.source === source && found.target === target)) return found?.id;
    throw new QueryError(
      'BAD_OPTION',
      `the checkpoint ${this.uri} is for reading ${found.source} into ${found.target}; give this job a checkpoint of its own`,
    );
  }

  async create(binding: Binding): Promise<string> {
    await this.store.create(
      joinUri(this.uri, 'checkpoint.json'),
      jsonBody({ format: FORMAT, id: `dovetail-${randomUUID()}`, ...binding }),
    );
    return (await this.id(binding)) as string;
  }

  /** What lies from a batch on: the highest number that is taken, and the highest that is noted as committed. */
  async survey(from = 0): Promise<Readonly<{ taken: number; done: number }>> {
    const names = (await this.store.list(joinUri(this.uri, 'batches'), { after: padded(from) })).map(({ uri }) =>
      baseName(uri),
    );
    const highest = (ending: string) =>
      names.reduce(
        (most, name) =>
          /^\d+\./.test(name) && name.endsWith(ending) ? Math.max(most, Number.parseInt(name, 10)) : most,
        -1,
      );
    return { taken: highest('.batch.json'), done: highest('.done') };
  }

  async batch(number: number): Promise<BatchRecord> {
    return (await this.read<BatchRecord>(`batches/${padded(number)}.batch.json`)) as BatchRecord;
  }

  /** Every file of a batch and of those that it follows. */
  async filesUpTo({ seen, chain, files = [] }: BatchRecord): Promise<SeenFile[]> {
    const [base, batches] = await Promise.all([
      seen === undefined ? undefined : this.read<Intake>(`batches/${padded(seen)}.seen.json.gz`),
      mapParallel(chain, MAX_CHAIN, (number) => this.batch(number)),
    ]);
    return [base ?? {}, ...batches, { files }].flatMap((each) => each.files ?? []);
  }

  /** Records a batch under the first number from `least` on that is free. `last` is the one that it follows. */
  async add(intake: Intake, least: number, last?: Readonly<{ number: number; record: BatchRecord }>): Promise<number> {
    const links = last && intake.files ? await this.linksAfter(last.number, last.record) : { chain: [] };
    const body = jsonBody({ format: FORMAT, after: last?.number, ...links, ...intake, nonce: randomUUID() });
    let number = least;
    while (
      !(await this.store.create(joinUri(this.uri, 'batches', `${padded(number)}.batch.json`), body, { isStrict: true }))
    ) {
      if (++number > least + 1000)
        throw new QueryError(
          'UNSUPPORTED',
          `the server of ${this.uri} does not honour If-None-Match, so it cannot hold a checkpoint`,
        );
    }
    return number;
  }

  noteDone(number: number): Promise<void> {
    return this.store.write(joinUri(this.uri, 'batches', `${padded(number)}.done`), Buffer.alloc(0));
  }

  private async linksAfter(number: number, record: BatchRecord): Promise<Pick<BatchRecord, 'seen' | 'chain'>> {
    if (record.chain.length < MAX_CHAIN) return { seen: record.seen, chain: [...record.chain, number] };
    const uriOf = (own: number) => joinUri(this.uri, 'batches', `${padded(own)}.seen.json.gz`);
    await this.store.write(
      uriOf(number),
      gzipSync(jsonBody({ format: FORMAT, files: await this.filesUpTo(record) }), { level: 1 }),
    );
    // The list before the last is no longer needed by any run that can still commit.
    const older = record.seen === undefined ? undefined : (await this.batch(record.seen)).seen;
    if (older !== undefined) await this.store.delete([uriOf(older)]);
    return { seen: number, chain: [] };
  }

  private async read<T>(name: string, mayLack = false): Promise<T | undefined> {
    const uri = joinUri(this.uri, name);
    const damaged = (how: string) =>
      new QueryError(
        'BAD_DATA',
        `${uri} is ${how}, so the checkpoint no longer tells what was read; restore it, or start again with a new checkpoint and a new target`,
      );
    const bytes = await this.store
      .read(uri)
      .catch((error: unknown) => (error instanceof ObjectMissingError ? undefined : Promise.reject(error)));
    if (!bytes && mayLack) return undefined;
    if (!bytes) throw damaged('missing');
    const json = parseJson(name.endsWith('.gz') ? unzipped(bytes) : String(bytes));
    if (!isPlainObject(json) || typeof json.format !== 'number') throw damaged('corrupt');
    if (json.format > FORMAT)
      throw new QueryError(
        'VERSION_MISMATCH',
        `${uri} was written by a newer Dovetail; upgrade to use that checkpoint`,
      );
    return json as T;
  }
}

function unzipped(bytes: Buffer): string | undefined {
  try {
    return String(gunzipSync(bytes));
  } catch {
    return undefined;
  }
}
