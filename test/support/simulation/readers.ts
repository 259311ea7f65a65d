// Those who look at the table while it is written, and say what is wrong with what they see.
import { QueryError } from '../../../src/common/errors.js';
import { chooseFiles } from '../../../src/formats/folder/discover.js';
import { readSnapshot } from '../../../src/formats/folder/snapshot.js';
import { isOutdated } from '../../../src/store/object-store.js';
import { OUT, sorted } from './jobs.js';
import { memoryStore } from './store.js';

/** The rows that Dovetail's reader gives, or undefined if it refuses in a way that it may. */
export async function readTable(store, folder = OUT) {
  try {
    const { files } = chooseFiles('t', folder, await readSnapshot(store, folder));
    const rows = [];
    for (const { uri, etag } of files) rows.push(...JSON.parse(await store.read(uri, { etag })));
    return sorted(rows);
  } catch (error) {
    if (error instanceof QueryError && error.code !== 'MISSING_INPUT' && /job \d{8}-/.test(error.message))
      return undefined;
    throw error;
  }
}

export function rowsByGlob(objects) {
  const parts = [...objects].filter(([uri]) => uri.startsWith(`${OUT}/`) && uri.endsWith('.jsonl'));
  return sorted(parts.flatMap(([, body]) => JSON.parse(body)));
}

/** The versions that the table goes through. Each must be the one before, changed by a job that has not yet changed it. */
export class History {
  applied = new Set();
  faults = [];
  #checked = Promise.resolve();
  #wasRefused = false;

  constructor(table, jobs) {
    Object.assign(this, { versions: [table], jobs });
  }

  get table() {
    return this.versions.at(-1);
  }

  /** Reads the folder as it is at this instant. */
  observe(objects) {
    const frozen = new Map([...objects].filter(([uri]) => uri.startsWith(`${OUT}/`)));
    const store = memoryStore(frozen, async (effect) => effect());
    this.#checked = this.#checked
      .then(async () => this.#accept(await readTable(store)))
      .catch((error) => this.faults.push(`a reader failed: ${error.stack}`));
  }

  /** Reads the table, or one partition of it, through a slow store while the folder changes. */
  async readSlowly(store, partition) {
    await this.settled();
    const first = this.versions.length - 1;
    const rows = await readTable(store, partition === undefined ? OUT : `${OUT}/p=${partition}`).catch((error) => {
      // A file may be replaced before it is read, which fails the query.
      if (!isOutdated(error)) this.faults.push(`a slow reader failed: ${error.stack}`);
    });
    await this.settled();
    const isSeen = (table) => String(table.filter((row) => row % 3 === (partition ?? row % 3))) === String(rows);
    if (rows && !this.versions.slice(first).some(isSeen)) this.faults.push(`a slow reader saw ${rows}`);
  }

  settled() {
    return this.#checked;
  }

  /** While readers were refused, the table may have gone through a version that none of them saw. */
  #accept(rows) {
    const [wasRefused, isSame] = [this.#wasRefused, (table) => String(table) === String(rows)];
    this.#wasRefused = !rows;
    if (!rows || isSame(this.table)) return;
    const open = this.jobs.filter((job) => !this.applied.has(job));
    const pairs = wasRefused ? open.flatMap((a) => open.flatMap((b) => (a === b ? [] : [[a, b]]))) : [];
    const order = [...open.map((job) => [job]), ...pairs].find((jobs) =>
      isSame(jobs.reduce((table, job) => table && job.applyTo(table), this.table)),
    );
    if (!order) this.faults.push(`a reader saw ${rows} after ${this.table}`);
    for (const job of order ?? []) {
      this.applied.add(job);
      this.versions.push(job.applyTo(this.table));
    }
  }
}
