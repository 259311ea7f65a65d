// Writes a Parquet file of flat, optional columns, a row group at a time.
import fs from 'node:fs';
import { present } from '../../common/errors.js';
import { sumOf } from '../../common/numbers.js';
import { type ColumnChunk, encodeChunk, type Leaf } from './chunks.js';
import { FILE, ROW_GROUP, SCHEMA_ELEMENT } from './fields.js';
import { MAGIC, withTrailer } from './footer.js';
import { type Encoded, encodeCount, encodeList, encodeSmall, encodeStruct, encodeText, Struct } from './thrift.js';

/** What files of one schema share. */
export type FlatSchema = Readonly<{ footer: Struct; leaves: readonly Leaf[] }>;

/** Takes the schema from the footer of another file. */
export function flatSchema(bytes: Buffer): FlatSchema {
  const footer = new Struct(bytes);
  const leafOf = (element: Struct) => ({
    type: encodeSmall(present(element.integer(SCHEMA_ELEMENT.type))),
    name: encodeText(present(element.text(SCHEMA_ELEMENT.name))),
  });
  return { footer, leaves: footer.structs(FILE.schema).slice(1).map(leafOf) };
}

export class FlatFile {
  rows = 0;
  length = 0;
  private readonly groups: Encoded[] = [];

  constructor(
    readonly path: string,
    private readonly schema: FlatSchema,
  ) {}

  /** The file is open only meanwhile, since there may be more of them than Lambda has descriptors. */
  addRowGroup(rows: number, chunks: readonly ColumnChunk[]): void {
    const pieces: Uint8Array[] = this.length === 0 ? [MAGIC] : [];
    let [end, groupBytes] = [this.length || MAGIC.length, 0];
    const described = chunks.map((chunk, i) => {
      const stored = encodeChunk(chunk, present(this.schema.leaves[i]), end);
      pieces.push(...stored.pieces);
      end += stored.bytes;
      groupBytes += stored.plainBytes;
      return stored.description;
    });
    const group = encodeStruct({
      [ROW_GROUP.chunks]: encodeList(described),
      [ROW_GROUP.plainBytes]: encodeCount(groupBytes),
      [ROW_GROUP.rows]: encodeCount(rows),
    });
    // A piece of Node's pool of buffers would keep the pages beside it alive.
    const kept = Buffer.from(new Uint8Array(Buffer.concat(group.pieces)).buffer);
    this.groups.push({ type: group.type, pieces: [kept] });
    this.rows += rows;
    this.append(pieces);
  }

  /** The file must have a row group. */
  end(): void {
    const changes = { [FILE.rows]: encodeCount(this.rows), [FILE.rowGroups]: encodeList(this.groups) };
    this.append([withTrailer(Buffer.concat(this.schema.footer.with(changes).pieces))]);
  }

  private append(pieces: readonly Uint8Array[]): void {
    const file = fs.openSync(this.path, 'a');
    try {
      let written = fs.writevSync(file, pieces);
      // A write that falls short, as on a full disk, gives its reason only when it is tried again.
      if (written < sumOf(pieces, ({ length }) => length)) {
        const rest = Buffer.concat(pieces).subarray(written);
        fs.appendFileSync(file, rest);
        written += rest.length;
      }
      this.length += written;
    } finally {
      fs.closeSync(file);
    }
  }
}
