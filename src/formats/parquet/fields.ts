// The field ids and enums of parquet.thrift that Dovetail reads or writes.

export const FILE = { schema: 2, rows: 3, rowGroups: 4, properties: 5, writer: 6, columnOrders: 7 };
export const PROPERTY = { key: 1, value: 2 };
export const SCHEMA_ELEMENT = { type: 1, repetition: 3, name: 4, children: 5, id: 9 };
export const ROW_GROUP = { chunks: 1, plainBytes: 2, rows: 3, offset: 5, ordinal: 7 };
export const CHUNK = { offset: 2, metadata: 3, offsetIndex: 4, columnIndex: 6 };
export const METADATA = {
  type: 1,
  encodings: 2,
  path: 3,
  codec: 4,
  values: 5,
  plainBytes: 6,
  bytes: 7,
  dataPage: 9,
  indexPage: 10,
  dictionaryPage: 11,
  statistics: 12,
  bloomOffset: 14,
  bloomLength: 15,
};
export const STATISTICS = { oldGreatest: 1, nulls: 3, greatest: 5, least: 6 };
export const PAGE = { type: 1, plainBytes: 2, bytes: 3, data: 5, dictionary: 7 };
export const PAGE_DETAILS = { values: 1, encoding: 2, definitionEncoding: 3, repetitionEncoding: 4 };

export const TYPE = { boolean: 0, int32: 1, int64: 2, float: 4, double: 5 };
export const REPETITION = { required: 0, repeated: 2 };
export const CODEC = { none: 0, lzo: 3, hadoopLz4: 5, zstd: 6 };
export const ENCODING = { plain: 0, runs: 3, deltas: 5, dictionary: 8 } as const;
export const PAGE_TYPE = { data: 0, dictionary: 2 };
