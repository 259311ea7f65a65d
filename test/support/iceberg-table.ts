// Writes Iceberg tables file by file, from the specification and with none of the reader's code.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { deflateRawSync } from 'node:zlib';
import avro from 'avsc';
import { framed, roaring } from './roaring.js';

const field = (id, name, type) => ({ 'field-id': id, name, type });
const optional = (id, name, type) => ({ ...field(id, name, ['null', type]), default: null });
const record = (name, ...fields) => ({ type: 'record', name, fields });
const array = (items) => ({ type: 'array', items });
const byColumn = (id, name, key, type) =>
  optional(id, name, array(record(`k${key}`, field(key, 'key', 'int'), field(key + 1, 'value', type))));

const entrySchema = (spec) =>
  record(
    'manifest_entry',
    field(0, 'status', 'int'),
    optional(3, 'sequence_number', 'long'),
    field(
      2,
      'data_file',
      record(
        'r2',
        field(134, 'content', 'int'),
        field(100, 'file_path', 'string'),
        field(101, 'file_format', 'string'),
        field(102, 'partition', record('r102', ...spec.map((each, i) => optional(1000 + i, `p${i}`, each.avro)))),
        field(103, 'record_count', 'long'),
        field(104, 'file_size_in_bytes', 'long'),
        byColumn(110, 'null_value_counts', 121, 'long'),
        byColumn(137, 'nan_value_counts', 138, 'long'),
        byColumn(125, 'lower_bounds', 126, 'bytes'),
        byColumn(128, 'upper_bounds', 129, 'bytes'),
        optional(135, 'equality_ids', array('int')),
        optional(143, 'referenced_data_file', 'string'),
        optional(144, 'content_offset', 'long'),
        optional(145, 'content_size_in_bytes', 'long'),
      ),
    ),
  );

const SUMMARY = record(
  'r508',
  field(509, 'contains_null', 'boolean'),
  optional(510, 'lower_bound', 'bytes'),
  optional(511, 'upper_bound', 'bytes'),
);
const STATUSES = ['existing', 'added', 'deleted'];
const LIST_SCHEMA = record(
  'manifest_file',
  field(500, 'manifest_path', 'string'),
  field(501, 'manifest_length', 'long'),
  field(502, 'partition_spec_id', 'int'),
  field(517, 'content', 'int'),
  field(515, 'sequence_number', 'long'),
  ...STATUSES.map((status, i) => field([505, 504, 506][i], `${status}_files_count`, 'int')),
  ...STATUSES.map((status, i) => field([513, 512, 514][i], `${status}_rows_count`, 'long')),
  optional(507, 'partitions', array(SUMMARY)),
);

const [LONG, HEADER] = ['long', { type: 'map', values: 'bytes' }].map((schema) => avro.Type.forSchema(schema));

function writeAvro(file, schema, records, blockRecords) {
  const [type, sync] = [avro.Type.forSchema(schema), randomBytes(16)];
  const header = { 'avro.schema': Buffer.from(JSON.stringify(schema)), 'avro.codec': Buffer.from('deflate') };
  const pieces = [Buffer.from('Obj\x01'), HEADER.toBuffer(header), sync];
  for (let at = 0; at < records.length; at += blockRecords) {
    const own = records.slice(at, at + blockRecords);
    const block = deflateRawSync(Buffer.concat(own.map((each) => type.toBuffer(each))));
    pieces.push(LONG.toBuffer(own.length), LONG.toBuffer(block.length), block, sync);
  }
  fs.writeFileSync(file, Buffer.concat(pieces));
}

/** Cuts off an Avro file's last block, which leaves a file that is sound as Avro. */
export function dropLastBlock(file) {
  const bytes = fs.readFileSync(file);
  fs.truncateSync(file, bytes.lastIndexOf(bytes.subarray(-16), -17) + 16);
}

/** A value as a bound. */
export function bytesOf(value, type) {
  if (type === 'string') return Buffer.from(value);
  if (type === 'double') return Buffer.from(Float64Array.of(value).buffer);
  const words = /^(int|date)$/.test(type) ? Int32Array.of(Number(value)) : BigInt64Array.of(BigInt(value));
  return Buffer.from(words.buffer);
}

/** `{ k: 'long' }` as fields with the ids 1, 2, …. */
export const numbered = (columns) => Object.entries(columns).map(([name, type], i) => ({ id: i + 1, name, type }));

/** Text bounds keep this many characters. */
const PREFIX = 4;
const AS_NUMBER = { date: (c) => `${c} - DATE '1970-01-01'`, timestamp: (c) => `epoch_us(${c})` };
const sum = (items, key) => items.reduce((total, item) => total + item[key], 0);

/** Snapshot N, from 1, is committed N days after the start of 2031. Its id has more digits than a number keeps. */
export class IcebergTable {
  schemas = [];
  specs = [];
  snapshots = [];
  refs = {};
  properties = {};
  formatVersion = 2;
  blockRecords = 1;
  count = 0;
  version = 0;

  /** `connection` is DuckDB's, for the methods that write Parquet. The metadata says that the table is at `location`. */
  constructor(root, connection, fields, { spec = [], location = root } = {}) {
    Object.assign(this, { root, connection, location });
    for (const name of ['data', 'metadata']) fs.mkdirSync(path.join(root, name), { recursive: true });
    this.schemas.push(fields);
    // Each field of a spec is `{ source, transform, avro }`: a column's id, and the Avro type of the partition's value.
    this.specs.push(spec);
  }

  /** The local file for a path in the metadata, or for an entry. */
  pathOf(named) {
    return (named.file_path ?? named).replace(this.location, this.root);
  }

  entry(file_path, record_count, { partition = [], ...more } = {}) {
    const file_size_in_bytes = more.file_size_in_bytes ?? fs.statSync(this.pathOf(file_path)).size;
    const values = Object.fromEntries(partition.map((value, i) => [`p${i}`, value]));
    return {
      content: 0,
      file_format: 'PARQUET',
      file_path,
      record_count,
      file_size_in_bytes,
      partition: values,
      ...more,
    };
  }

  /** Writes a query's rows, and returns their entry. The columns get the schema's ids, unless `ids` is FIELD_IDS's text. */
  async file(select, { ids, ...more } = {}) {
    const named = `${this.location}/data/${this.count++}.parquet`;
    const names = (await this.connection.runAndReadAll(`FROM (${select}) LIMIT 0`)).columnNames();
    const fields = ids === undefined ? this.schemas.at(-1).filter(({ name }) => names.includes(name)) : [];
    const given = ids ?? `{${fields.map(({ name, id }) => `"${name}": ${id}`)}}`;
    const written = await this.connection.runAndReadAll(
      `COPY (${select}) TO '${this.pathOf(named)}' (ROW_GROUP_SIZE 2048 ${given && `, FIELD_IDS ${given}`})`,
    );
    const figures = await this.figuresOf(this.pathOf(named), fields);
    return this.entry(named, Number(written.getRows()[0][0]), { ...figures, ...more });
  }

  async figuresOf(file, fields) {
    const figures = { null_value_counts: [], nan_value_counts: [], lower_bounds: [], upper_bounds: [] };
    for (const { id: key, name, type } of fields.filter((f) =>
      /^(int|long|double|string|date|timestamp)$/.test(f.type),
    )) {
      const value = AS_NUMBER[type]?.(`"${name}"`) ?? `"${name}"`;
      const read = await this.connection.runAndReadAll(
        `SELECT count(*) - count(v), count(*) FILTER (nan), min(v) FILTER (NOT nan), max(v) FILTER (NOT nan)
         FROM (SELECT ${value} AS v, ${type === 'double' ? 'isnan(v)' : 'false'} AS nan FROM '${file}')`,
      );
      let [nulls, nans, min, max] = read.getRows()[0];
      figures.null_value_counts.push({ key, value: Number(nulls) });
      figures.nan_value_counts.push({ key, value: Number(nans) });
      if (min === null) continue;
      if (type === 'string') min = [...min].slice(0, PREFIX).join('');
      if (type === 'string' && [...max].length > PREFIX)
        max = [...max].slice(0, PREFIX - 1).join('') + String.fromCodePoint([...max][PREFIX - 1].codePointAt(0) + 1);
      figures.lower_bounds.push({ key, value: bytesOf(min, type) });
      figures.upper_bounds.push({ key, value: bytesOf(max, type) });
    }
    return figures;
  }

  /** `select` gives `file_path` and `pos`. */
  positionDeletes(select, more) {
    return this.file(select, { ids: '{file_path: 2147483546, pos: 2147483545}', content: 1, ...more });
  }

  equalityDeletes(select, equality_ids, more) {
    return this.file(select, { content: 2, equality_ids, ...more });
  }

  /** A deletion vector for a data file. Of a Puffin file, only the magic and the blob are written. */
  vector({ file_path, partition }, positions) {
    const [named, blob] = [`${this.location}/data/${this.count++}.puffin`, framed(roaring(positions))];
    fs.writeFileSync(this.pathOf(named), Buffer.concat([Buffer.from('PFA1'), blob]));
    const place = { referenced_data_file: file_path, content_offset: 4, content_size_in_bytes: blob.length };
    return { ...this.entry(named, positions.length, { content: 1, file_format: 'PUFFIN', ...place }), partition };
  }

  /** Writes a manifest under the last spec. An entry may have a `status` and a `sequence` of its own. */
  manifest(files) {
    const [spec, named] = [this.specs.at(-1), `${this.location}/metadata/m${this.count++}.avro`];
    const entries = files.map(({ status = 1, sequence = null, ...data_file }) => ({
      status,
      sequence_number: sequence,
      data_file,
    }));
    writeAvro(this.pathOf(named), entrySchema(spec), entries, this.blockRecords);
    const counts = STATUSES.flatMap((name, status) => {
      const own = files.filter((file) => (file.status ?? 1) === status);
      return [
        [`${name}_files_count`, own.length],
        [`${name}_rows_count`, sum(own, 'record_count')],
      ];
    });
    const partitions = spec.map(({ avro: type }, i) => {
      const all = files.map(({ partition }) => partition[`p${i}`]);
      const known = all.filter((value) => value !== null).sort((a, b) => (a < b ? -1 : Number(a > b)));
      const [lower_bound, upper_bound] = [known[0], known.at(-1)].map((end) =>
        end === undefined ? null : bytesOf(end, type),
      );
      return { contains_null: all.includes(null), lower_bound, upper_bound };
    });
    return {
      manifest_path: named,
      manifest_length: fs.statSync(this.pathOf(named)).size,
      partition_spec_id: this.specs.length - 1,
      content: Number(files[0].content > 0),
      sequence_number: this.snapshots.length + 1,
      partitions,
      ...Object.fromEntries(counts),
    };
  }

  /** Adds a snapshot with a new manifest for each list of entries, and with those of its parent unless it `replaces` them. */
  commit(lists, { branch = 'main', replaces = false } = {}) {
    const parent = this.refs[branch]?.snapshot ?? this.refs.main?.snapshot;
    const manifests = [...((!replaces && parent?.manifests) || []), ...lists.map((files) => this.manifest(files))];
    const sequence = this.snapshots.length + 1;
    const list = `${this.location}/metadata/snap-${sequence}.avro`;
    writeAvro(this.pathOf(list), LIST_SCHEMA, manifests, this.blockRecords);
    const id = String(9007199254740993000n + BigInt(sequence));
    const snapshot = { id, sequence, list, manifests, branch, schema: this.schemas.length - 1 };
    this.snapshots.push(snapshot);
    this.refs[branch] = { type: 'branch', snapshot };
    this.save();
    return snapshot;
  }

  /** Writes the next metadata file, with any `changes` to it, and the hint. */
  save(changes = {}) {
    const idOf = (snapshot) => `#${snapshot?.id ?? -1}#`;
    const stamp = (snapshot) => ({
      'snapshot-id': idOf(snapshot),
      'timestamp-ms': Date.UTC(2031, 0, 1 + snapshot.sequence),
    });
    const total = ({ manifests }, content, what) => {
      const own = manifests.filter((each) => each.content === content);
      return String(sum(own, `added_${what}_count`) + sum(own, `existing_${what}_count`));
    };
    const metadata = {
      'format-version': this.formatVersion,
      location: this.location,
      'last-updated-ms': 0,
      'last-column-id': 99,
      'current-schema-id': this.schemas.length - 1,
      schemas: this.schemas.map((fields, id) => ({ type: 'struct', 'schema-id': id, fields })),
      'default-spec-id': this.specs.length - 1,
      'partition-specs': this.specs.map((spec, id) => ({
        'spec-id': id,
        fields: spec.map(({ source, transform }, i) => ({
          name: `p${i}`,
          'field-id': 1000 + i,
          'source-id': source,
          transform,
        })),
      })),
      properties: this.properties,
      'current-snapshot-id': idOf(this.refs.main?.snapshot),
      snapshots: this.snapshots.map((snapshot) => ({
        ...stamp(snapshot),
        'sequence-number': snapshot.sequence,
        'schema-id': snapshot.schema,
        'manifest-list': snapshot.list,
        summary: {
          operation: 'append',
          'total-data-files': total(snapshot, 0, 'files'),
          'total-records': total(snapshot, 0, 'rows'),
          'total-delete-files': total(snapshot, 1, 'files'),
          // Only the sum of the two kinds is known here.
          'total-position-deletes': total(snapshot, 1, 'rows'),
          'total-equality-deletes': '0',
        },
      })),
      'snapshot-log': this.snapshots.filter(({ branch }) => branch === 'main').map(stamp),
      refs: Object.fromEntries(
        Object.entries(this.refs).map(([name, { type, snapshot }]) => [name, { type, 'snapshot-id': idOf(snapshot) }]),
      ),
      ...changes,
    };
    this.text = JSON.stringify(metadata).replace(/"#(-?\d+)#"/g, '$1');
    this.metadataFile = `${this.location}/metadata/v${++this.version}.metadata.json`;
    fs.writeFileSync(this.pathOf(this.metadataFile), this.text);
    fs.writeFileSync(path.join(this.root, 'metadata', 'version-hint.text'), String(this.version));
  }
}
