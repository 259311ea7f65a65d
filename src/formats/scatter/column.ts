// One column's values for every partition, until a partition has enough of them for a row group.
import { MB } from '../../common/numbers.js';
import { isValid, type Values } from '../../duckdb/vectors.js';
import type { ColumnChunk } from '../parquet/chunks.js';
import { PageBuffer, packLevels, packRun } from '../parquet/encodings.js';
import { ENCODING } from '../parquet/fields.js';

/** Copies of DuckDB's vectors are soon garbage, and their memory is best used again while the CPU still has it. */
export const MAX_GARBAGE_BYTES = 32 * MB;

/** zstd's level for strings that have no dictionary, and for all other pages if they are to be compressed. */
export type Compression = Readonly<{ strings: number; others?: number }>;

/** Each partition has `groupRows` places, side by side, of which the first `held[partition]` are taken. */
export type Places = Readonly<{ groupRows: number; groupBytes: number; held: Int32Array }>;

/** For each of a chunk's rows from `start` up to `end`, its partition and its place. */
export type Routes = Readonly<{ partitions: Int32Array; places: Int32Array; start: number; end: number }>;

export abstract class ScatteredColumn {
  /** `width` for each place. */
  protected readonly words: Int32Array;
  protected readonly dataPage = new PageBuffer();
  protected readonly dictionaryPage = new PageBuffer();
  /** 1 for a null. The system gives it no memory until there is one. */
  private readonly nulls: Uint8Array;
  private hasNulls = false;

  constructor(
    protected readonly places: Places,
    readonly width: number,
    protected readonly compression: Compression,
  ) {
    this.nulls = new Uint8Array(places.held.length * places.groupRows);
    this.words = new Int32Array(this.nulls.length * width);
  }

  /** Takes in a chunk's vector. The function that it returns puts some of the rows in their places. */
  abstract accept(vector: Values): (routes: Routes) => void;

  /** Encodes what a partition holds, and frees its places. The pages last until the next call. */
  take(partition: number): ColumnChunk {
    const rows = this.places.held[partition] as number;
    this.dataPage.clear();
    this.dictionaryPage.clear();
    const {
      encoding,
      distinct = 0,
      level = this.compression.others,
    } = this.encode(this.takeLevels(partition), partition);
    return {
      dictionary:
        distinct > 0 ? { body: this.dictionaryPage.bytes(), values: distinct, encoding: ENCODING.plain } : undefined,
      data: { body: this.dataPage.bytes(), values: rows, encoding },
      level,
    };
  }

  /** Writes the values that are not null to the pages. */
  protected abstract encode(values: Int32Array, partition: number): PageLayout;

  /** Writes places in a dictionary of `distinct` values. */
  protected encodeCodes(codes: Int32Array, count: number, distinct: number): PageLayout {
    const bits = Math.max(1, 32 - Math.clz32(distinct - 1));
    this.dataPage.byte(bits);
    packRun(this.dataPage, codes, count, bits);
    return { encoding: ENCODING.dictionary, distinct };
  }

  protected putWords(values: Int32Array, { places, start, end }: Routes): void {
    if (this.width === 1) scatterSingles(values, this.words, places, start, end);
    else scatterPairs(values, this.words, places, start, end);
  }

  protected putNulls(validity: Uint8Array | null, { places, start, end }: Routes): void {
    if (!validity) return;
    for (let row = start; row < end; row++) {
      if (isValid(validity, row)) continue;
      this.nulls[places[row] as number] = 1;
      this.hasNulls = true;
    }
  }

  protected isNull(place: number): boolean {
    return this.nulls[place] === 1;
  }

  /** Writes which rows are null, and gives the values of the others. */
  private takeLevels(partition: number): Int32Array {
    const { width, places } = this;
    const [start, rows] = [partition * places.groupRows, places.held[partition] as number];
    const values = this.words.subarray(start * width, (start + rows) * width);
    const nulls = this.nulls.subarray(start, start + rows);
    if (!this.hasNulls || !nulls.includes(1)) {
      packLevels(this.dataPage, rows);
      return values;
    }
    const flags = new Int32Array(rows);
    let kept = 0;
    for (let row = 0; row < rows; row++) {
      if (nulls[row]) continue;
      flags[row] = 1;
      for (let word = 0; word < width; word++) values[kept++] = values[row * width + word] as number;
    }
    nulls.fill(0);
    packLevels(this.dataPage, rows, flags);
    return values.subarray(0, kept);
  }
}

/** `distinct` is the size of the dictionary, if there is one. `level` is zstd's, if it is not the usual one. */
export type PageLayout = Readonly<{
  encoding: ColumnChunk['data']['encoding'];
  distinct?: number;
  level?: number;
}>;

function scatterSingles(from: Int32Array, to: Int32Array, places: Int32Array, start: number, end: number): void {
  for (let row = start; row < end; row++) to[places[row] as number] = from[row] as number;
}

function scatterPairs(from: Int32Array, to: Int32Array, places: Int32Array, start: number, end: number): void {
  for (let row = start; row < end; row++) {
    const at = (places[row] as number) << 1;
    to[at] = from[row << 1] as number;
    to[at + 1] = from[(row << 1) + 1] as number;
  }
}
