import type { Values } from '../../duckdb/vectors.js';
import { Dictionary, haveSmallDeltas, packBits, packDeltas } from '../parquet/encodings.js';
import { ENCODING } from '../parquet/fields.js';
import { type Compression, type PageLayout, type Places, type Routes, ScatteredColumn } from './column.js';
import type { Holding } from './holding.js';

/** A dictionary is used if it has at most this share of the values. */
const MAX_DISTINCT = 1 / 32;
/** Floats have no deltas to fall back on. */
const MAX_DISTINCT_FLOATS = 1 / 2;

let dictionary: Dictionary | undefined;

/** Booleans, integers and floats. */
export class FixedColumn extends ScatteredColumn {
  private readonly kind: Holding['kind'];

  constructor(places: Places, { kind, width }: Holding, compression: Compression) {
    super(places, width, compression);
    this.kind = kind;
  }

  accept({ words, validity }: Values): (routes: Routes) => void {
    return (routes) => {
      this.putWords(words as Int32Array, routes);
      this.putNulls(validity, routes);
    };
  }

  protected encode(values: Int32Array): PageLayout {
    const { dataPage, kind, width } = this;
    const count = values.length / width;
    if (kind === 'boolean') {
      packBits(dataPage, values, count, 1);
      return { encoding: ENCODING.plain };
    }
    dictionary ??= new Dictionary();
    const share = kind === 'float' ? MAX_DISTINCT_FLOATS : MAX_DISTINCT;
    const distinct = dictionary.build(values, width, share * count);
    if (distinct) {
      this.dictionaryPage.append(distinct);
      return this.encodeCodes(dictionary.codes, count, distinct.length / width);
    }
    const hasDeltas = kind === 'integer' && count > 0 && haveSmallDeltas(values, width);
    if (hasDeltas) packDeltas(dataPage, values, width);
    else dataPage.append(values);
    return { encoding: hasDeltas ? ENCODING.deltas : ENCODING.plain };
  }
}
