import { digest } from '../../common/digest.js';
import { present, QueryError } from '../../common/errors.js';
import { KB, MB, sumOf } from '../../common/numbers.js';
import type { ByteRange, ObjectInfo, ObjectStore } from '../../store/object-store.js';
import { foreignFormat, isParquet, SIGNATURE_BYTES } from '../signatures.js';
import {
  CHUNK,
  CODEC,
  FILE,
  METADATA,
  PROPERTY,
  REPETITION,
  ROW_GROUP,
  SCHEMA_ELEMENT,
  STATISTICS,
  TYPE,
} from './fields.js';
import { type Encoded, encodeCount, encodeList, encodeSmall, Struct } from './thrift.js';

/** The codecs that DuckDB cannot decompress, by their number. */
const FOREIGN_CODECS: Readonly<Record<number, string>> = { [CODEC.lzo]: 'LZO', [CODEC.hadoopLz4]: "Hadoop's LZ4" };
/** Other writers leave NaN out of a maximum, though in SQL it is the greatest value. */
const MINDS_NAN = /^(DuckDB|parquet-mr)/;

export const MAGIC = Buffer.from('PAR1');
/** The footer's length and the magic bytes. */
const TRAILER_BYTES = 8;
const FIRST_READ_BYTES = 32 * KB;
const MAX_FOOTER = 256 * MB;

/** The pages of one leaf column in one row group. `place` is that of the top-level column that it belongs to. */
export type Chunk = ByteRange &
  Readonly<{
    place: number;
    plainBytes: number;
    /** Of an integer column, roughly. */
    extremes: readonly number[];
    isAllNull: boolean;
    isFloat: boolean;
    /** The name of its codec, if that cannot be read. */
    foreignCodec?: string;
    /** What the pages after the dictionary take, if there is one. */
    codeBytes?: number;
  }>;
export type RowGroup = Readonly<{ rows: number; chunks: readonly Chunk[] }>;

/** A column, a member, or a level that Parquet puts between them. `id` is the field id, which table formats match by. */
export type SchemaNode = Readonly<{ name: string; id?: number; isRepeated: boolean; children: readonly SchemaNode[] }>;

/** A column to follow a file's own: its schema element, and a chunk for each row group that is kept. */
export type AddedColumn = Readonly<{ element: Encoded; chunks: readonly Encoded[] }>;

/** The footer in the last bytes of a sound file, if they hold all of it. */
export function footerIn(tail: Buffer): Buffer | undefined {
  const start = tail.length - TRAILER_BYTES - tail.readUInt32LE(tail.length - TRAILER_BYTES);
  return start < 0 ? undefined : Buffer.from(tail.subarray(start, -TRAILER_BYTES));
}

/** A worker's next task often reads more of the same file, whose footer can take 100 ms to decode. */
let latest: WeakRef<Footer> | undefined;

/** The metadata at the end of a Parquet file. */
export class Footer {
  /** For each leaf column, the place of its top-level column. */
  readonly leafPlaces: readonly number[];
  readonly rowGroups: readonly RowGroup[];
  private readonly root: Struct;
  private readonly groups: readonly Struct[];

  private constructor(
    readonly bytes: Buffer,
    readonly offset: number,
  ) {
    this.root = new Struct(bytes);
    this.groups = this.root.structs(FILE.rowGroups);
    this.leafPlaces = leafPlaces(this.root.structs(FILE.schema));
    this.rowGroups = locateChunks(this.groups, this.leafPlaces, offset);
  }

  /** One request if the footer's length is known or small, otherwise two. */
  static async read(
    store: ObjectStore,
    file: Omit<ObjectInfo, 'etag'> & Partial<ObjectInfo>,
    length = FIRST_READ_BYTES,
  ): Promise<Footer> {
    const refuse = (cause: string) =>
      new QueryError(
        'BAD_DATA',
        `${file.uri} is not a whole Parquet file: ${cause}; write it again, or set its format with --read`,
      );
    const wanted = Math.min(file.size, length + TRAILER_BYTES);
    const tail = await store.read(file.uri, { range: { offset: file.size - wanted, length: wanted }, etag: file.etag });
    if (tail.subarray(-4).toString() === 'PARE')
      throw new QueryError('UNSUPPORTED', `${file.uri} is encrypted Parquet, which Dovetail does not read; decrypt it`);
    if (tail.length < TRAILER_BYTES || !tail.subarray(-4).equals(MAGIC)) {
      const start = await store.read(file.uri, { range: { offset: 0, length: Math.min(file.size, SIGNATURE_BYTES) } });
      throw (
        foreignFormat(file.uri, start) ??
        (isParquet(start) || file.size < MAGIC.length
          ? refuse('it does not end with a footer')
          : notParquet(file.uri, start))
      );
    }
    const actual = tail.readUInt32LE(tail.length - TRAILER_BYTES);
    const offset = file.size - TRAILER_BYTES - actual;
    if (offset < MAGIC.length || actual > MAX_FOOTER) throw refuse('the length of its footer is wrong');
    if (actual > length) return Footer.read(store, file, actual);
    try {
      const bytes = tail.subarray(-TRAILER_BYTES - actual, -TRAILER_BYTES);
      const known = latest?.deref();
      const footer = known?.offset === offset && known.bytes.equals(bytes) ? known : new Footer(bytes, offset);
      latest = new WeakRef(footer);
      return footer;
    } catch (error) {
      throw error instanceof RangeError ? refuse('its footer is corrupt') : error;
    }
  }

  /** The top-level columns. */
  get columns(): readonly SchemaNode[] {
    const elements = this.root.structs(FILE.schema).reverse();
    const next = (): SchemaNode => {
      const element = present(elements.pop(), 'a schema element');
      return {
        name: element.text(SCHEMA_ELEMENT.name) ?? '',
        id: element.integer(SCHEMA_ELEMENT.id),
        isRepeated: element.integer(SCHEMA_ELEMENT.repetition) === REPETITION.repeated,
        children: Array.from({ length: element.integer(SCHEMA_ELEMENT.children) ?? 0 }, next),
      };
    };
    return next().children;
  }

  /** The row groups that have rows, and that start in a range of the file's bytes. */
  groupsBetween(from: number, to: number): number[] {
    return this.rowGroups.flatMap(({ rows, chunks }, index) => {
      const start = chunks.reduce((least, { offset }) => Math.min(least, offset), this.offset);
      return rows > 0 && start >= from && start < to ? [index] : [];
    });
  }

  /** Changes whenever the file's data does, unless every chunk keeps both its size and its statistics. */
  get fingerprint(): string {
    return digest(this.bytes);
  }

  /** The places of the columns that statistics do not show to be integers within 2^53, or null. */
  get mayBeHuge(): number[] {
    const chunks = this.rowGroups.flatMap(({ rows, chunks }) => (rows > 0 ? chunks : []));
    const doubtful = chunks.filter(
      ({ extremes, isAllNull }) => !isAllNull && extremes.filter(Number.isSafeInteger).length < 2,
    );
    return [...new Set(doubtful.map(({ place }) => place))];
  }

  /** Equal for files with the same schema. GeoParquet keeps a part of that in a property, beside each file's own extent. */
  get schemaKey(): string {
    const geo = this.root.structs(FILE.properties).find((property) => property.text(PROPERTY.key) === 'geo');
    const shapes = geo?.text(PROPERTY.value)?.replace(/"(bbox|geometry_types)"\s*:\s*\[[^\]]*\]/g, '') ?? '';
    return present(this.root.raw(FILE.schema)).toString('base64') + shapes;
  }

  /** A file of this footer alone, which is enough for DuckDB to tell the schema and the statistics. */
  asFile(): Buffer {
    return Buffer.concat([MAGIC, this.mayHideNan ? this.trimmedTo([...this.groups.keys()]) : withTrailer(this.bytes)]);
  }

  /** Whether its statistics could mislead DuckDB, unless they are `trimmedTo` some row groups. */
  get mayHideNan(): boolean {
    return (
      !MINDS_NAN.test(this.root.text(FILE.writer) ?? '') &&
      (this.rowGroups[0]?.chunks.some(({ isFloat }) => isFloat) ?? false)
    );
  }

  /**
   * The end of a file that has only some row groups. With it, a local copy needs no more than the chunks that are
   * read, each at its original offset. Bloom filters are left out, because DuckDB would look for them in the gaps.
   * So is a maximum that may leave out NaN, because DuckDB would take it for the answer to `max`.
   */
  trimmedTo(kept: readonly number[], added?: AddedColumn): Buffer {
    const groups = kept.map((index) => present(this.groups[index], 'a row group'));
    const { mayHideNan } = this;
    const trim = (chunk: Struct) => {
      const metadata = chunk.struct(CHUNK.metadata);
      const doubted = mayHideNan && isFloat(metadata) ? metadata?.struct(METADATA.statistics) : undefined;
      return chunk.with({
        [CHUNK.metadata]: metadata?.with({
          [METADATA.statistics]: doubted?.with({ [STATISTICS.oldGreatest]: null, [STATISTICS.greatest]: null }),
          [METADATA.bloomOffset]: null,
          [METADATA.bloomLength]: null,
        }),
      });
    };
    const trimmed = groups.map((group, i) => {
      const chunks = [...group.structs(ROW_GROUP.chunks).map(trim), ...(added?.chunks.slice(i, i + 1) ?? [])];
      return group.with({ [ROW_GROUP.chunks]: encodeList(chunks) });
    });
    const { pieces } = this.root.with({
      ...(added && { [FILE.schema]: this.schemaWith(added.element), [FILE.columnOrders]: null }),
      [FILE.rows]: encodeCount(sumOf(groups, (group) => group.integer(ROW_GROUP.rows) ?? 0)),
      [FILE.rowGroups]: encodeList(trimmed),
    });
    return withTrailer(Buffer.concat(pieces));
  }

  private schemaWith(last: Encoded): Encoded {
    const [root, ...elements] = this.root.structs(FILE.schema);
    const children = encodeSmall((root?.integer(SCHEMA_ELEMENT.children) ?? 0) + 1);
    const others = elements.map((element) => element.with({}));
    return encodeList([present(root).with({ [SCHEMA_ELEMENT.children]: children }), ...others, last]);
  }
}

function notParquet(uri: string, start: Buffer): QueryError {
  const what =
    start.toString('hex', 0, 2) === '1f8b'
      ? 'compressed with gzip, and not Parquet; unpack it'
      : 'not Parquet; choose the files with a glob';
  return new QueryError('BAD_DATA', `${uri} is ${what}, or set its format with --read`);
}

const isFloat = (metadata?: Struct) =>
  [TYPE.float, TYPE.double].some((type) => type === metadata?.integer(METADATA.type));

/** How a file ends: its footer, the length of that, and the magic bytes. */
export function withTrailer(footer: Buffer): Buffer {
  const length = Buffer.alloc(4);
  length.writeUInt32LE(footer.length);
  return Buffer.concat([footer, length, MAGIC]);
}

/** The schema is a tree written depth first, each element with the number of its children. */
function leafPlaces([root, ...elements]: readonly Struct[]): number[] {
  if (!root) throw new RangeError('no schema');
  const places: number[] = [];
  let [place, open] = [-1, 0];
  for (const element of elements) {
    if (open === 0) [place, open] = [place + 1, 1];
    const children = element.integer(SCHEMA_ELEMENT.children) ?? 0;
    open += children - 1;
    if (children === 0) places.push(place);
  }
  return places;
}

/** Some writers misstate a chunk's length, so a chunk is taken to run up to whatever comes next in the file. */
function locateChunks(groups: readonly Struct[], places: readonly number[], footerOffset: number): RowGroup[] {
  const landmarks = new Set([footerOffset]);
  const described = groups.map((group) => {
    const chunks = group.structs(ROW_GROUP.chunks);
    if (chunks.length !== places.length) throw new RangeError('a row group does not match the schema');
    return {
      rows: group.integer(ROW_GROUP.rows) ?? 0,
      chunks: chunks.map((chunk) => describe(chunk, footerOffset, landmarks)),
    };
  });
  const sorted = Float64Array.from(landmarks).sort();
  const next = new Map<number, number>();
  for (let i = 0; i < sorted.length; i++) next.set(sorted[i] as number, sorted[i + 1] ?? footerOffset);
  return described.map(({ rows, chunks }) => ({
    rows,
    chunks: chunks.map(({ offset, dataPage, plainBytes, extremes, isFloat, foreignCodec, isAllNull }, leaf): Chunk => {
      const end = present(next.get(offset));
      const codeBytes = dataPage > offset ? end - dataPage : undefined;
      const place = present(places[leaf]);
      return { offset, length: end - offset, place, plainBytes, extremes, isFloat, foreignCodec, isAllNull, codeBytes };
    }),
  }));
}

/** Also adds to `landmarks` where the chunk, its indexes and its Bloom filter start. */
function describe(chunk: Struct, footerOffset: number, landmarks: Set<number>) {
  const metadata = chunk.struct(CHUNK.metadata);
  const statistics = metadata?.struct(METADATA.statistics);
  const [type, dataPage] = [metadata?.integer(METADATA.type), metadata?.integer(METADATA.dataPage) ?? 0];
  const offset = Math.min(
    within(footerOffset, dataPage),
    within(footerOffset, metadata?.integer(METADATA.indexPage)),
    within(footerOffset, metadata?.integer(METADATA.dictionaryPage)),
  );
  landmarks
    .add(offset)
    .add(within(footerOffset, chunk.integer(CHUNK.offsetIndex)))
    .add(within(footerOffset, chunk.integer(CHUNK.columnIndex)))
    .add(within(footerOffset, metadata?.integer(METADATA.bloomOffset)));
  return {
    offset,
    dataPage,
    plainBytes: metadata?.integer(METADATA.plainBytes) ?? 0,
    extremes: integerExtremes(type, statistics),
    isFloat: type === TYPE.float || type === TYPE.double,
    foreignCodec: FOREIGN_CODECS[metadata?.integer(METADATA.codec) ?? 0],
    isAllNull: (statistics?.integer(STATISTICS.nulls) ?? -1) === metadata?.integer(METADATA.values),
  };
}

const within = (footerOffset: number, offset = 0) =>
  offset >= MAGIC.length ? Math.min(offset, footerOffset) : footerOffset;

function integerExtremes(type: number | undefined, statistics: Struct | undefined): number[] {
  if (type !== TYPE.int32 && type !== TYPE.int64) return [];
  const extremes: number[] = [];
  for (const id of [STATISTICS.least, STATISTICS.greatest]) {
    const bytes = statistics?.raw(id);
    if (type === TYPE.int32 && bytes?.length === 5) extremes.push(bytes.readInt32LE(1));
    if (type === TYPE.int64 && bytes?.length === 9)
      extremes.push(bytes.readInt32LE(5) * 2 ** 32 + bytes.readUInt32LE(1));
  }
  return extremes;
}
