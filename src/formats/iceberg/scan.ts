// The files of one Iceberg snapshot that a scan needs. Manifests are ruled out before they are read, and then files.
import { present, QueryError } from '../../common/errors.js';
import { mapParallel } from '../../common/parallel.js';
import type { Database } from '../../duckdb/database.js';
import type { Expr } from '../../plan/expr.js';
import type { DataFile } from '../lake/part.js';
import { boundedColumns, type FileBounds, keepPossible } from '../lake/prune.js';
import { keyOf, type LakeField } from '../lake/schema.js';
import { SAMPLE_FILES, type Sample } from '../lake/statistics.js';
import { boundedBy, boundsOfFile, boundsOfManifest } from './bounds.js';
import { possibleBuckets } from './bucket.js';
import { indexDeletes, type Scoped, storedFile } from './deletes.js';
import {
  ALL_FIGURES,
  DELETED,
  type Entry,
  entriesOf,
  type IcebergPlace,
  liveIn,
  type Manifest,
  readMetadataFile,
  UNUSED_FIGURES,
} from './manifests.js';
import type { Metadata } from './metadata.js';
import { fieldsOf } from './schema.js';
import { columnOf, type Transform, transformsOf } from './transforms.js';
import { textOf } from './values.js';

const PARALLEL_MANIFESTS = 32;
const SAMPLED_MANIFESTS = 4;
/** Files are tested in batches of about this many, so that the bounds of those that fail are never all held. */
const BATCH = 20_000;

/** Names an entry's partition. It is empty if the spec has no partitions. */
export function scopeOf(spec: number, transforms: readonly Transform[], partition: Entry['file']['f102']): string {
  if (transforms.every(({ kind }) => kind === 'void')) return '';
  const texts = transforms.map(({ type }, i) => {
    const value = partition[`p${i}`] ?? null;
    return value === null ? null : textOf(value, type);
  });
  return JSON.stringify([spec, ...texts]);
}

export class IcebergScan {
  private readonly sampled = new Map<Manifest, Buffer>();
  private readonly transforms: ReadonlyMap<number, Transform[]>;

  constructor(
    private readonly place: IcebergPlace,
    private readonly metadata: Metadata,
    private readonly fields: readonly LakeField[],
    private readonly manifests: readonly Manifest[],
    private readonly database: Database,
  ) {
    this.transforms = new Map(metadata['partition-specs'].map((spec) => [spec['spec-id'], transformsOf(spec, fields)]));
  }

  transformsOf(spec: number): Transform[] {
    const found = this.transforms.get(spec);
    if (!found)
      throw new QueryError(
        'BAD_DATA',
        `table ${this.place.table}: its metadata lacks partition spec ${spec}; restore it`,
      );
    return found;
  }

  /** A manifest that cannot be read is left for a scan to report, which may not need it. */
  async sample(names: readonly string[]): Promise<Sample> {
    const data = this.manifests.filter((each) => !each.holdsDeletes && liveIn(each.files) !== 0);
    const some = data.filter((_, i) => i % Math.ceil(data.length / SAMPLED_MANIFESTS) === 0);
    const each = await mapParallel(some, SAMPLED_MANIFESTS, async (manifest) => {
      const found: FileBounds[] = [];
      try {
        this.sampled.set(manifest, await this.read(manifest));
        const transforms = this.transformsOf(manifest.spec);
        const columns = boundedBy(this.named(names), transforms);
        for (const { status, file } of entriesOf(
          this.place,
          manifest,
          present(this.sampled.get(manifest)),
          UNUSED_FIGURES,
        )) {
          if (status !== DELETED) found.push({ bounds: boundsOfFile(file, columns, transforms) });
          if (found.length === SAMPLE_FILES) break;
        }
      } catch (error) {
        if (!(error instanceof QueryError)) throw error;
      }
      return found;
    });
    return {
      files: each.flat(),
      isWhole: some.length === data.length && each.every(({ length }) => length < SAMPLE_FILES),
    };
  }

  async files(conditions: readonly Expr[], names: readonly string[]): Promise<DataFile[]> {
    const tested = this.named([...names, ...boundedColumns(conditions).map(({ name }) => name)]);
    const buckets = new Map<Transform, readonly number[] | undefined>();
    for (const transform of [...this.transforms.values()].flat())
      buckets.set(transform, await possibleBuckets(this.database, transform, conditions));
    const isInBuckets = (transforms: readonly Transform[], holds: (place: number, bucket: number) => boolean) =>
      transforms.every((transform, i) => buckets.get(transform)?.some((bucket) => holds(i, bucket)) ?? true);
    const candidates = this.manifests
      .filter(
        ({ files, spec, summaries = [] }) =>
          liveIn(files) !== 0 &&
          isInBuckets(this.transformsOf(spec), (i, bucket) => {
            const [low, high] = [summaries[i]?.f510, summaries[i]?.f511].map((bytes) =>
              bytes?.length === 4 ? bytes.readInt32LE() : Number.NaN,
            );
            return !(bucket < Number(low) || bucket > Number(high));
          }),
      )
      .map((manifest) => {
        const transforms = this.transformsOf(manifest.spec);
        return { manifest, ...boundsOfManifest(manifest, boundedBy(tested, transforms), transforms) };
      });
    const needed = (await keepPossible(this.database, candidates, conditions)).map(({ manifest }) => manifest);
    // Deletes come first, so that each data file can be matched with them as it is read.
    const ordered = [...needed.filter((each) => each.holdsDeletes), ...needed.filter((each) => !each.holdsDeletes)];
    const [deletes, kept]: [Scoped[], DataFile[][]] = [[], []];
    let waiting: DataFile[] = [];
    let deletesOf: ReturnType<typeof indexDeletes> | undefined;
    const test = async () => {
      const possible = await keepPossible(this.database, waiting, conditions);
      kept.push(names.length > 0 ? possible : possible.map((file) => ({ ...file, bounds: undefined })));
      waiting = [];
    };
    for await (const [manifest, bytes] of this.readAhead(ordered)) {
      const transforms = this.transformsOf(manifest.spec);
      const columns = boundedBy(tested, transforms);
      const identities = transforms.flatMap((each, i) =>
        each.kind === 'identity' && columnOf(each) ? [{ i, field: present(columnOf(each)), type: each.type }] : [],
      );
      if (!manifest.holdsDeletes)
        deletesOf ??= indexDeletes(this.place, deletes, deletes.length > 0 ? this.schemas() : []);
      for (const entry of entriesOf(
        this.place,
        manifest,
        bytes,
        manifest.holdsDeletes || columns.length > 0 ? UNUSED_FIGURES : ALL_FIGURES,
      )) {
        const { f102: partition, f103: rows } = entry.file;
        if (entry.status === DELETED || !isInBuckets(transforms, (i, bucket) => partition[`p${i}`] === bucket))
          continue;
        const scoped = {
          ...entry,
          scope: manifest.holdsDeletes || deletes.length > 0 ? scopeOf(manifest.spec, transforms, partition) : '',
        };
        if (Boolean(entry.file.f134) !== manifest.holdsDeletes)
          throw new QueryError(
            'BAD_DATA',
            `${this.place.resolve(manifest.path)} mixes data files and delete files; rewrite the table's manifests`,
          );
        if (manifest.holdsDeletes) {
          deletes.push(scoped);
          continue;
        }
        const values = identities.map(({ i, field, type }) => {
          const value = partition[`p${i}`] ?? null;
          return [keyOf(field), value === null ? null : textOf(value, type)];
        });
        const file = storedFile(this.place, entry);
        waiting.push({
          file,
          rows,
          values: Object.fromEntries(values),
          deletes: deletesOf?.(scoped),
          bounds: boundsOfFile(entry.file, columns, transforms),
        });
        if (waiting.length === BATCH) await test();
      }
    }
    await test();
    return kept.flat();
  }

  private async *readAhead(manifests: readonly Manifest[]): AsyncGenerator<readonly [Manifest, Buffer]> {
    for (let start = 0; start < manifests.length; start += PARALLEL_MANIFESTS) {
      const some = manifests.slice(start, start + PARALLEL_MANIFESTS);
      yield* await mapParallel(
        some,
        PARALLEL_MANIFESTS,
        async (manifest) => [manifest, await this.read(manifest)] as const,
      );
    }
  }

  private async read(manifest: Manifest): Promise<Buffer> {
    return this.sampled.get(manifest) ?? readMetadataFile(this.place, manifest.path);
  }

  private named(names: readonly string[]): LakeField[] {
    return this.fields.filter(({ name }) => names.includes(name));
  }

  private schemas(): (readonly LakeField[])[] {
    return [
      this.fields,
      ...this.metadata.schemas.toReversed().map((schema) => fieldsOf(this.place.table, this.metadata, schema)),
    ];
  }
}
