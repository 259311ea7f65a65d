// Writes Delta tables action by action, so that a test can make any log, sound or not.
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { framed, roaring } from './roaring.js';

const Z85 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';
const TEXTS = 'MAP(VARCHAR, VARCHAR)';
const CHECKPOINT_COLUMNS = `{
  add: 'STRUCT(path VARCHAR, partitionValues ${TEXTS}, size BIGINT, dataChange BOOLEAN, stats VARCHAR, deletionVector
    STRUCT(storageType VARCHAR, pathOrInlineDv VARCHAR, "offset" INTEGER, sizeInBytes INTEGER, cardinality BIGINT))',
  metaData: 'STRUCT(id VARCHAR, format STRUCT(provider VARCHAR), schemaString VARCHAR, partitionColumns VARCHAR[], configuration ${TEXTS})',
  protocol: 'STRUCT(minReaderVersion INTEGER, minWriterVersion INTEGER, readerFeatures VARCHAR[], writerFeatures VARCHAR[])',
  sidecar: 'STRUCT(path VARCHAR, sizeInBytes BIGINT)'}`;

function z85(bytes) {
  const padded = Buffer.concat([bytes], 4 * Math.ceil(bytes.length / 4));
  let text = '';
  for (let at = 0; at < padded.length; at += 4)
    for (let digit = 4; digit >= 0; digit--) text += Z85[Math.floor(padded.readUInt32BE(at) / 85 ** digit) % 85];
  return text;
}

const linesOf = (actions) => actions.map((action) => `${JSON.stringify(action)}\n`).join('');

/** `{ k: 'long' }` as a struct type. A column may also be `[type, metadata]`. */
export const deltaStruct = (columns) => ({
  type: 'struct',
  fields: Object.entries(columns).map(([name, given]) => {
    const [type, metadata = {}] = [given].flat();
    return { name, type, nullable: true, metadata };
  }),
});

export const metaData = (columns, { partitionColumns = [], configuration = {} } = {}) => ({
  metaData: {
    id: 'table',
    format: { provider: 'parquet' },
    schemaString: JSON.stringify(deltaStruct(columns)),
    partitionColumns,
    configuration,
  },
});

export const protocol = (...features) => ({
  protocol: { minReaderVersion: 3, minWriterVersion: 7, readerFeatures: features, writerFeatures: features },
});

export const removal = ({ add }) => ({
  remove: { path: add.path, deletionVector: add.deletionVector, dataChange: true },
});

/** Version N is committed N days after the start of 2031. */
export class DeltaTable {
  version = -1;
  count = 0;

  /** `connection` is DuckDB's, for the methods that write Parquet. */
  constructor(root, connection) {
    Object.assign(this, { root, connection });
    fs.mkdirSync(path.join(root, '_delta_log', '_sidecars'), { recursive: true });
  }

  logFile(suffix = 'json', version = this.version) {
    return path.join(this.root, '_delta_log', `${String(version).padStart(20, '0')}.${suffix}`);
  }

  commit(actions) {
    const commitInfo = { timestamp: Date.UTC(2031, 0, 1 + ++this.version), operation: 'WRITE' };
    fs.writeFileSync(this.logFile(), linesOf([{ commitInfo }, ...actions]));
  }

  /** Writes a query's rows, and returns the action that adds them. */
  async file(select, { name = `part-${this.count++}.parquet`, partitionValues = {}, stats = {}, copy = '' } = {}) {
    const file = path.join(this.root, name);
    const written = await this.connection.runAndReadAll(`COPY (${select}) TO '${file}' (ROW_GROUP_SIZE 2048 ${copy})`);
    const all = stats && JSON.stringify({ numRecords: Number(written.getRows()[0][0]), ...stats });
    return {
      add: { path: encodeURI(name), partitionValues, size: fs.statSync(file).size, dataChange: true, stats: all },
    };
  }

  pathOf({ add }) {
    return path.join(this.root, decodeURI(add.path));
  }

  /** The same file with a deletion vector: `i` is inline, `u` by a relative name, and `p` by a full path. */
  withVector({ add }, positions, storageType = 'u') {
    const body = roaring(positions);
    const vector = { storageType, pathOrInlineDv: z85(body), sizeInBytes: body.length, cardinality: positions.length };
    if (storageType === 'i') return { add: { ...add, deletionVector: vector } };
    const id = randomUUID();
    this.vectorFile = path.join(this.root, 'ab', `deletion_vector_${id}.bin`);
    fs.mkdirSync(path.dirname(this.vectorFile), { recursive: true });
    // Another file's vector comes first.
    const before = Buffer.concat([Buffer.of(1), framed(roaring([0]))]);
    fs.writeFileSync(this.vectorFile, Buffer.concat([before, framed(body)]));
    const pathOrInlineDv =
      storageType === 'u' ? `ab${z85(Buffer.from(id.replaceAll('-', ''), 'hex'))}` : `file://${this.vectorFile}`;
    return { add: { ...add, deletionVector: { ...vector, pathOrInlineDv, offset: before.length } } };
  }

  async writeActions(file, actions) {
    const json = `${file}.tmp`;
    fs.writeFileSync(json, linesOf(actions));
    await this.connection.run(
      `COPY (FROM read_json('${json}', format = 'newline_delimited', columns = ${CHECKPOINT_COLUMNS})) TO '${file}' (FORMAT parquet)`,
    );
    fs.rmSync(json);
    return file;
  }

  /** Writes these actions as the last version's checkpoint, and returns its files. */
  async checkpoint(kind, actions) {
    fs.writeFileSync(path.join(this.root, '_delta_log', '_last_checkpoint'), JSON.stringify({ version: this.version }));
    if (kind === 'classic') return [await this.writeActions(this.logFile('checkpoint.parquet'), actions)];
    const files = [];
    const inParts = kind === 'multi-part' ? actions : actions.filter(({ add }) => add);
    for (const part of [1, 2]) {
      const file =
        kind === 'multi-part'
          ? this.logFile(`checkpoint.000000000${part}.0000000002.parquet`)
          : path.join(this.root, '_delta_log', '_sidecars', `${randomUUID()}.parquet`);
      files.push(
        await this.writeActions(
          file,
          inParts.filter((_, i) => i % 2 === part - 1),
        ),
      );
    }
    if (kind === 'multi-part') return files;
    const own = [
      { checkpointMetadata: { version: this.version } },
      ...actions.filter(({ add }) => !add),
      ...files.map((file) => ({ sidecar: { path: path.basename(file), sizeInBytes: fs.statSync(file).size } })),
    ];
    const top = this.logFile(`checkpoint.${randomUUID()}.${kind === 'v2 JSON' ? 'json' : 'parquet'}`);
    if (kind === 'v2 JSON') fs.writeFileSync(top, linesOf(own));
    else await this.writeActions(top, own);
    return [...files, top];
  }
}
