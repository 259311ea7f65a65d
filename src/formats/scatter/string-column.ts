import { noteGarbage } from '../../common/garbage.js';
import { LongStrings } from '../../duckdb/long-strings.js';
import { INLINE_BYTES, isValid, type Values } from '../../duckdb/vectors.js';
import { PageBuffer } from '../parquet/encodings.js';
import { ENCODING } from '../parquet/fields.js';
import {
  type Compression,
  MAX_GARBAGE_BYTES,
  type PageLayout,
  type Places,
  type Routes,
  ScatteredColumn,
} from './column.js';
import { StringTable } from './string-table.js';

/** Holds each string as its number, for as long as few are distinct. After that, each partition has the strings' bytes. */
export class StringColumn extends ScatteredColumn {
  private table: StringTable | undefined;
  private plain: PageBuffer[] = [];

  constructor(places: Places, compression: Compression, tableBytes: number) {
    super(places, 1, compression);
    this.table = new StringTable(tableBytes);
  }

  accept({ words: given, validity, bytes }: Values): (routes: Routes) => void {
    const words = given as Int32Array;
    const long = new LongStrings(words, validity);
    noteGarbage(long.bytes, MAX_GARBAGE_BYTES);
    if (this.table && !this.table.hasRoom) this.spellOut(this.table, (bytes - words.byteLength) / (words.length / 4));
    const codes = this.table?.add(words, validity, long);
    return (routes) => {
      if (codes) this.putWords(codes, routes);
      else this.putPlain(words, validity, long, routes);
      this.putNulls(validity, routes);
    };
  }

  protected encode(codes: Int32Array, partition: number): PageLayout {
    const { table } = this;
    const plain = this.plain[partition];
    if (plain) {
      this.dataPage.append(plain.bytes());
      plain.clear();
      return { encoding: ENCODING.plain, level: this.compression.strings };
    }
    if (!table || codes.length === 0) return { encoding: ENCODING.plain };
    // The row group's dictionary has only the strings that it uses. Each of these is a place there, plus 1.
    const own = new Uint16Array(table.size);
    let distinct = 0;
    for (let i = 0; i < codes.length; i++) {
      const code = codes[i] as number;
      if (own[code] === 0) {
        own[code] = ++distinct;
        table.write(code, this.dictionaryPage);
      }
      codes[i] = (own[code] as number) - 1;
    }
    return this.encodeCodes(codes, codes.length, distinct);
  }

  private spellOut(table: StringTable, usualLength: number): void {
    const { groupRows, groupBytes, held } = this.places;
    this.plain = Array.from(held, (rows, partition) => {
      const page = new PageBuffer();
      // The system gives memory only as it is used, where growing by steps would leave much garbage.
      page.reserve(4 * groupRows + Math.min(groupBytes, usualLength * groupRows));
      for (let place = partition * groupRows, end = place + rows; place < end; place++)
        if (!this.isNull(place)) table.write(this.words[place] as number, page);
      return page;
    });
    this.table = undefined;
  }

  private putPlain(
    words: Int32Array,
    validity: Uint8Array | null,
    long: LongStrings,
    { partitions, start, end }: Routes,
  ): void {
    const { plain } = this;
    for (let row = start; row < end; row++) {
      if (!isValid(validity, row)) continue;
      const page = plain[partitions[row] as number] as PageBuffer;
      const length = words[4 * row] as number;
      const view = page.reserve(16 + length);
      const { at } = page;
      view.setInt32(at, length, true);
      if (length > INLINE_BYTES) long.copy(row, view, at + 4);
      else for (let i = 1; i < 4; i++) view.setInt32(at + 4 * i, words[4 * row + i] as number, true);
      page.at = at + 4 + length;
    }
  }
}
