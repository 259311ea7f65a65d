// The manifests of one of Dovetail's snapshots: a new one for its files, and again those that lose a file or are merged.
import { randomUUID } from 'node:crypto';
import { present, QueryError } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import { indexes, MB, sumOf } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { relativeUri } from '../../store/uri.js';
import type { Change } from '../lake/log.js';
import type { LakeField } from '../lake/schema.js';
import type { OutputFile } from '../output.js';
import { avroMetadata, writeAvro } from './avro.js';
import { LIST_SCHEMA, manifestSchema } from './avro-schemas.js';
import { bytesOf, compareRaw, rawOf } from './encode.js';
import {
  ADDED,
  ALL_FIGURES,
  DELETED,
  type Entry,
  EXISTING,
  entriesOf,
  type FieldSummary,
  type FileRecord,
  type IcebergPlace,
  liveIn,
  type Manifest,
  readMetadataFile,
} from './manifests.js';
import { type Metadata, printExact, schemaOf } from './metadata.js';
import { type Transform, transformsOf } from './transforms.js';
import type { Raw } from './values.js';

const MAX_MANIFESTS = 100;
const MERGED_BYTES = 8 * MB;
const MAX_ENTRIES = 20_000;

/** `metadata` has the schema that the commit leaves. `written` is told the location of each file before it is stored. */
export type Snapshotting = Readonly<{
  place: IcebergPlace & Readonly<{ root: string }>;
  metadata: Metadata;
  id: bigint;
  sequence: number;
  written: string[];
}>;

/** A day is a date wherever it is stored. */
export const storedType = ({ kind, type }: Pick<Transform, 'kind' | 'type'>) => (kind === 'day' ? 'date' : type);

export function partitionRecord(
  transforms: readonly Transform[],
  values: readonly (string | null)[],
): FileRecord['f102'] {
  const entries = transforms.map((transform, i) => {
    const text = values[i] ?? null;
    const raw = text === null ? null : rawOf(text, storedType(transform));
    if (raw === undefined)
      throw new QueryError(
        'BAD_DATA',
        `Iceberg cannot hold the partition ${transform.name}=${text}; filter such rows out`,
      );
    return [`p${i}`, raw];
  });
  return Object.fromEntries(entries);
}

/** Stores a metadata file, and returns its path as the table spells it. */
async function store({ place, metadata, written }: Snapshotting, name: string, bytes: Buffer): Promise<string> {
  const path = `${metadata.location.replace(/\/+$/, '')}/metadata/${name}`;
  written.push(place.resolve(path));
  await place.store.write(place.resolve(path), bytes);
  return path;
}

type Header = Readonly<{ schema: object; properties: Readonly<Record<string, string>> }>;

async function writeManifest(
  snapshotting: Snapshotting,
  like: Pick<Manifest, 'spec' | 'holdsDeletes'>,
  header: Header,
  entries: readonly Entry[],
  transforms: readonly Transform[],
): Promise<Manifest> {
  // A manifest of version 1 has no sequence numbers, so that its entries inherit the list's, which must stay 0.
  const sequence = /"field-id":3[,}]/.test(JSON.stringify(header.schema)) ? snapshotting.sequence : 0;
  const records = entries.map(({ status, snapshot, file, ...numbers }) => ({
    f0: status,
    f1: snapshot ?? null,
    f2: file,
    f3: status === ADDED ? null : numbers.sequence,
    f4: status === ADDED ? null : (numbers.fileSequence ?? null),
  }));
  const bytes = writeAvro(header.schema, header.properties, records);
  const byStatus = [EXISTING, ADDED, DELETED].map((status) => entries.filter((entry) => entry.status === status));
  return {
    ...like,
    path: await store(snapshotting, `dovetail-${randomUUID()}-m0.avro`, bytes),
    length: bytes.length,
    sequence,
    minSequence: entries.reduce(
      (least, entry) => (entry.status === DELETED ? least : Math.min(least, entry.sequence)),
      sequence,
    ),
    snapshot: snapshotting.id,
    files: byStatus.map(({ length }) => length),
    rows: byStatus.map((own) => sumOf(own, ({ file }) => file.f103)),
    summaries: transforms.map((transform, i) =>
      summaryOf(
        entries.map(({ file }) => file.f102[`p${i}`] ?? null),
        storedType(transform),
      ),
    ),
  };
}

function summaryOf(values: readonly (Raw | null)[], type: string): FieldSummary {
  const ordered = values.filter((value): value is Raw => value !== null && !Number.isNaN(value));
  const end = (sign: number) =>
    ordered.length > 0 && type !== 'unknown'
      ? bytesOf(
          ordered.reduce((best, each) => (sign * compareRaw(each, best, type) > 0 ? each : best)),
          type,
        )
      : null;
  return { f509: values.includes(null), f518: values.some(Number.isNaN), f510: end(-1), f511: end(1) };
}

function fileRecord(
  { place, metadata }: Snapshotting,
  file: OutputFile,
  fields: readonly LakeField[],
  transforms: readonly Transform[],
): FileRecord {
  const measured = fields.flatMap(({ id = 0, type }, i) => {
    const figures = file.figures?.[i];
    return figures && type.kind === 'scalar' ? [{ id, type: type.name, figures }] : [];
  });
  const bounds = (end: 0 | 1) =>
    measured.flatMap(({ id, type, figures }) => {
      const raw = figures[end] === null ? undefined : rawOf(figures[end], type);
      // Iceberg sorts -0 before 0.
      return raw === undefined
        ? []
        : [{ id, bytes: bytesOf(raw === 0 && /^(float|double)$/.test(type) ? (end ? 0 : -0) : raw, type) }];
    });
  const unused = {
    f108: null,
    f109: measured.map(({ id }) => ({ f119: id, f120: file.rows })),
    f132: null,
    f140: null,
  };
  return {
    ...unused,
    f134: 0,
    f100: `${metadata.location.replace(/\/+$/, '')}/${present(relativeUri(place.root, file.uri))}`,
    f101: 'PARQUET',
    f102: partitionRecord(transforms, file.partition ?? []),
    f103: file.rows,
    f104: file.size,
    f110: measured.map(({ id, figures }) => ({ f121: id, f122: figures[2] })),
    f137: measured
      .filter(({ type, figures }) => /^(float|double)$/.test(type) && !figures[3])
      .map(({ id }) => ({ f138: id, f139: 0 })),
    f125: bounds(0).map(({ id, bytes }) => ({ f126: id, f127: bytes })),
    f128: bounds(1).map(({ id, bytes }) => ({ f129: id, f130: bytes })),
    f131: null,
    f135: null,
  };
}

const specOf = ({ 'partition-specs': specs }: Metadata, id: number) =>
  present(
    specs.find((spec) => spec['spec-id'] === id),
    'a partition spec',
  );

export function manifestsOfAdded(
  snapshotting: Snapshotting,
  { added, target: { fields } }: Change,
): Promise<Manifest[]> {
  const { place, metadata, id, sequence } = snapshotting;
  const spec = specOf(metadata, metadata['default-spec-id']);
  const [transforms, schema] = [transformsOf(spec, fields), schemaOf(place.table, metadata)];
  const header = {
    schema: manifestSchema(
      transforms.map((each, i) => ({
        id: spec.fields[i]?.['field-id'] ?? 1000 + i,
        name: each.name,
        type: storedType(each),
      })),
    ),
    properties: {
      schema: printExact({ type: 'struct', ...schema }),
      'schema-id': String(schema['schema-id']),
      'partition-spec': printExact(spec.fields),
      'partition-spec-id': String(spec['spec-id']),
      'format-version': '2',
      content: 'data',
    },
  };
  // Neighbouring partitions share a manifest, so that a reader can rule the others out.
  const entries = added
    .toSorted((a, b) => (a.folder < b.folder ? -1 : Number(a.folder > b.folder)))
    .map(
      (file): Entry => ({
        status: ADDED,
        snapshot: id,
        sequence,
        file: fileRecord(snapshotting, file, fields, transforms),
      }),
    );
  return mapParallel(indexes(Math.ceil(entries.length / MAX_ENTRIES)), 4, (i) =>
    writeManifest(
      snapshotting,
      { spec: spec['spec-id'], holdsDeletes: false },
      header,
      entries.slice(i * MAX_ENTRIES, (i + 1) * MAX_ENTRIES),
      transforms,
    ),
  );
}

/** The earlier manifests as the new snapshot has them, and the entries that it deletes. */
export async function carryManifests(
  snapshotting: Snapshotting,
  earlier: readonly Manifest[],
  { removed, mode, target }: Change,
): Promise<Readonly<{ manifests: Manifest[]; deleted: Entry[] }>> {
  const { place, metadata, id } = snapshotting;
  const live = earlier.filter(({ files }) => liveIn(files) !== 0);
  const isMerged = (manifest: Manifest) => live.length >= MAX_MANIFESTS && (manifest.length ?? 0) < MERGED_BYTES / 2;
  const isGone = ({ file }: Entry) => mode === 'overwrite' || (!file.f134 && removed.has(place.resolve(file.f100)));
  const [kept, deleted]: [Manifest[], Entry[]] = [[], []];
  const opened = await mapParallel(live, 16, async (manifest) => {
    const isDue = isMerged(manifest) || !manifest.files || !manifest.rows || manifest.snapshot === undefined;
    const bytes =
      isDue || mode === 'overwrite' || (removed.size > 0 && !manifest.holdsDeletes)
        ? await readMetadataFile(place, manifest.path)
        : undefined;
    const loses = () =>
      bytes &&
      [...entriesOf(place, manifest, bytes, ALL_FIGURES)].some((entry) => entry.status !== DELETED && isGone(entry));
    return { manifest, bytes: isDue || loses() ? bytes : undefined };
  });
  let size = 0;
  const groups = groupBy(opened, ({ manifest, bytes }) => {
    if (!bytes) return void kept.push(manifest);
    size += bytes.length;
    return `${isMerged(manifest) ? Math.floor(size / MERGED_BYTES) : manifest.path} ${manifest.spec} ${manifest.holdsDeletes} ${avroMetadata(manifest.path, bytes)['avro.schema']}`;
  });
  groups.delete(undefined);
  // Each is written with its own schema, so that what Dovetail does not know of an entry is kept.
  const rewritten = await mapParallel([...groups.values()], 2, (alike) => {
    const { manifest, bytes } = present(alike[0]);
    const { 'avro.schema': schema, ...rest } = avroMetadata(manifest.path, present(bytes));
    const entries = alike
      .flatMap((each) => [...entriesOf(place, each.manifest, present(each.bytes), [])])
      .filter(({ status }) => status !== DELETED)
      .map((entry) => (isGone(entry) ? { ...entry, status: DELETED, snapshot: id } : { ...entry, status: EXISTING }));
    for (const entry of entries) if (entry.status === DELETED) deleted.push(entry);
    const header = {
      schema: JSON.parse(String(schema)),
      properties: Object.fromEntries(Object.entries(rest).map(([key, value]) => [key, String(value)])),
    };
    return writeManifest(
      snapshotting,
      { spec: manifest.spec, holdsDeletes: manifest.holdsDeletes },
      header,
      entries,
      transformsOf(specOf(metadata, manifest.spec), target.fields),
    );
  });
  return { manifests: [...rewritten, ...kept], deleted };
}

export function writeManifestList(
  snapshotting: Snapshotting,
  manifests: readonly Manifest[],
  parent: string | undefined,
): Promise<string> {
  const { id, sequence } = snapshotting;
  const records = manifests.map(({ files = [], rows = [], ...each }) => ({
    f500: each.path,
    f501: each.length,
    f502: each.spec,
    f517: Number(each.holdsDeletes),
    f515: each.sequence,
    f516: each.minSequence,
    f503: each.snapshot,
    f504: files[ADDED],
    f505: files[EXISTING],
    f506: files[DELETED],
    f512: rows[ADDED],
    f513: rows[EXISTING],
    f514: rows[DELETED],
    f507:
      each.summaries?.map(({ f509, f518 = null, f510 = null, f511 = null }) => ({ f509, f518, f510, f511 })) ?? null,
    f519: null,
  }));
  const properties = {
    'snapshot-id': String(id),
    'parent-snapshot-id': parent ?? 'null',
    'sequence-number': String(sequence),
    'format-version': '2',
  };
  return store(snapshotting, `snap-${id}-dovetail-${randomUUID()}.avro`, writeAvro(LIST_SCHEMA, properties, records));
}
