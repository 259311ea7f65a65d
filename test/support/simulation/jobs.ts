// The jobs of a schedule, and what each should do to the table. A row is a number, and lies in partition `row % 3`.
import { DUCKDB_VERSION, VERSION } from '../../../src/common/version.js';
import { JobPaths } from '../../../src/job/paths.js';
import { JOB_FORMAT } from '../../../src/job/records.js';
import { withDefaults } from '../../../src/stages/settings.js';

export const [ROOT, OUT] = ['/store', '/out'];
export const json = (value) => Buffer.from(JSON.stringify(value));
export const sorted = (rows) => rows.toSorted((a, b) => a - b);

const idOf = (number) => `20310704-093000-${String(number).padStart(12, '0')}`;

/** Job 1 wrote the table as it is at the start, if there is one. */
export function plantTable(objects, isPartitioned) {
  const rows = [0, 1, 2];
  const files = rows.map((row) => {
    const name = `${isPartitioned ? `p=${row}/` : ''}part-0000${row}-${idOf(1)}.jsonl`;
    objects.set(`${OUT}/${name}`, json([row]));
    return { name, rows: 1, bytes: 3 };
  });
  objects.set(`${OUT}/_SUCCESS`, json({ format: 1, job: idOf(1), rows: 3, files }));
  return rows;
}

export class SimulatedJob {
  /** With `folder`, it writes straight into the folder of the one partition that it fills. */
  constructor(number, { mode, isPartitioned, partitions = [0, 1, 2], folder = false }) {
    Object.assign(this, { id: idOf(number), mode, partitions, isNested: folder });
    this.rows = Array.from({ length: 8 }, (_, i) => 300 * number + 3 * i + partitions[i % partitions.length]);
    const partitionBy = isPartitioned && !folder ? ['p'] : undefined;
    this.destination = { uri: folder ? `${OUT}/p=${partitions[0]}` : OUT, format: 'jsonl', mode, partitionBy };
    this.paths = new JobPaths(ROOT, this.id);
  }

  /** The table after this job, or undefined if it must be refused. */
  applyTo(table) {
    const isReached = (row) =>
      (!this.isNested && this.mode !== 'overwrite-partitions') || this.partitions.includes(row % 3);
    if (this.mode === 'error' && table.some(isReached)) return undefined;
    return sorted([...table.filter((row) => this.mode === 'append' || !isReached(row)), ...this.rows]);
  }

  /** Each half of the rows has a scan. They are shuffled side by side, and perhaps together once more. */
  plant(objects, random) {
    const columns = (first) => ['n', 'p'].map((name, i) => ({ kind: 'column', id: first + i, name, type: 'BIGINT' }));
    const shuffled = (input, [n]) => ({ kind: 'repartition', input, keys: [n], partitions: random.int(1, 3) });
    const piece = (start) => ({ format: 'range', start: String(start), step: '1', rows: 2 });
    const halves = [1, 2].map((id) => {
      const [listing, own] = [`half-${id}`, columns(10 * id)];
      objects.set(this.paths.splits(listing), json([[piece(4 * id - 4)], [piece(4 * id - 2)]]));
      return shuffled({ kind: 'scan', id, listing, table: 't', columns: own, rows: 4, splits: 2 }, own);
    });
    const [n, p] = columns(1);
    const outputs = [n, p].map((column, i) => ({ column, from: halves.map(({ input }) => input.columns[i]) }));
    const union = { kind: 'union', inputs: halves, outputs };
    const plan = random.chance(0.3) ? shuffled(union, [n]) : union;
    const record = {
      format: JOB_FORMAT,
      version: VERSION,
      duckdb: DUCKDB_VERSION,
      id: this.id,
      inputs: [],
      query: { plan, result: [n, p].map((column) => ({ name: column.name, column })) },
      settings: withDefaults({ twoLevel: random.pick(['on', 'off', 'off']) }, { workers: 3, workerMemory: 1e9 }),
      destination: this.destination,
    };
    objects.set(this.paths.record('job'), json(record));
  }

  /** Each attempt shares its rows out differently, so any mix of attempts loses or repeats some. */
  async compute(store, random, { stage, task, uri }, event) {
    const inputs = task.inputs.filter(Boolean);
    let rows = inputs
      .flatMap(({ parts = [] }) => parts)
      .flatMap((part) => this.rows.slice(Number(part.start), Number(part.start) + part.rows));
    for (const run of inputs.flatMap(({ runs = [] }) => runs)) {
      const stored = JSON.parse(await store.read(run.uri));
      rows.push(...run.segments.flatMap(({ partition }) => stored[partition]));
    }
    if (inputs.some(({ slice }) => slice)) rows = rows.filter((row) => row % event.slice.of === event.slice.index);
    const metrics = { rowsIn: rows.length, rowsOut: rows.length, inputBytes: 0, bytesOut: 1 };
    const { output } = stage;
    if (output.kind === 'files') {
      const folderOf = (row) => (this.destination.partitionBy ? `p=${row % 3}` : '');
      const files = [];
      for (const folder of new Set(rows.map(folderOf))) {
        const own = rows.filter((row) => folderOf(row) === folder);
        files.push({ uri: `${uri}-${files.length}`, size: json(own).length, rows: own.length, folder });
        await store.write(files.at(-1).uri, json(own));
      }
      return { ...metrics, files };
    }
    const partitions = Array.from({ length: output.partitions ?? 1 }, () => []);
    for (const row of rows) random.pick(partitions).push(row);
    await store.write(uri, json(partitions));
    const segments = partitions.map((own, partition) => ({ partition, rows: own.length, offset: 0, length: 1 }));
    return { ...metrics, run: { uri, segments } };
  }
}
