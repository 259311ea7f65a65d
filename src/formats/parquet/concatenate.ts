// Parquet files of one schema, laid end to end, become one file once a footer follows that lists all their row groups.
import { present } from '../../common/errors.js';
import { CHUNK, FILE, METADATA, ROW_GROUP } from './fields.js';
import { withTrailer } from './footer.js';
import { type Encoded, encodeCount, encodeList, Struct } from './thrift.js';

const METADATA_OFFSETS = [METADATA.dataPage, METADATA.indexPage, METADATA.dictionaryPage, METADATA.bloomOffset];

/** The footer of several files. Their own footers stay between them, where nothing refers to them. */
export class Concatenation {
  private readonly first: Struct;
  private readonly groups: Encoded[] = [];
  private rows = 0;

  constructor(firstFooter: Buffer) {
    this.first = new Struct(firstFooter);
    this.take(this.first, 0);
  }

  /** Adds the file that starts at `start`, unless its schema or its properties differ. Says whether it did. */
  add(footer: Buffer, start: number): boolean {
    const [file, none] = [new Struct(footer), Buffer.alloc(0)];
    const isAlike = [FILE.schema, FILE.properties].every((id) =>
      (file.raw(id) ?? none).equals(this.first.raw(id) ?? none),
    );
    if (isAlike) this.take(file, start);
    return isAlike;
  }

  /** What must follow the last file. */
  end(): Buffer {
    const changes = { [FILE.rows]: encodeCount(this.rows), [FILE.rowGroups]: encodeList(this.groups) };
    return withTrailer(Buffer.concat(this.first.with(changes).pieces));
  }

  private take(file: Struct, start: number): void {
    const moved = (struct: Struct, ids: readonly number[]) =>
      Object.fromEntries(
        ids.map((id) => {
          const offset = struct.integer(id);
          return [id, offset ? encodeCount(start + offset) : undefined];
        }),
      );
    const moveChunk = (chunk: Struct) => {
      const metadata = present(chunk.struct(CHUNK.metadata), "a column chunk's metadata");
      return chunk.with({
        ...moved(chunk, [CHUNK.offset, CHUNK.offsetIndex, CHUNK.columnIndex]),
        [CHUNK.metadata]: metadata.with(moved(metadata, METADATA_OFFSETS)),
      });
    };
    for (const group of file.structs(FILE.rowGroups)) {
      const { type, pieces } = group.with({
        ...moved(group, [ROW_GROUP.offset]),
        [ROW_GROUP.chunks]: encodeList(group.structs(ROW_GROUP.chunks).map(moveChunk)),
        [ROW_GROUP.ordinal]: null,
      });
      this.groups.push({ type, pieces: [Buffer.concat(pieces)] });
    }
    this.rows += file.integer(FILE.rows) ?? 0;
  }
}
