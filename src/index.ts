export { type Column, col, expr, lit, type SortKey } from './api/column.js';
export { broadcast, type DataFrame } from './api/data-frame.js';
export { defineJob, type JobContext, type JobDefinition } from './api/define-job.js';
export type { JoinType } from './api/frame-types.js';
export * from './api/functions/aggregates.js';
export * from './api/functions/collections.js';
export * from './api/functions/dates.js';
export * from './api/functions/general.js';
export * from './api/functions/hashes.js';
export * from './api/functions/json.js';
export * from './api/functions/numbers.js';
export * from './api/functions/strings.js';
export * from './api/functions/time-window.js';
export type { When } from './api/functions/when.js';
export * from './api/functions/windows.js';
export type { GroupedFrame, PivotedFrame } from './api/grouped.js';
export type {
  ActionOptions,
  IncrementalOptions,
  MergeOptions,
  Progress,
  ReadOptions,
  SaveOptions,
  SessionOptions,
  TableOptions,
  WriteOptions,
  WriteResult,
} from './api/options.js';
export { Session } from './api/session.js';
export { assertSameRows, type ComparisonOptions } from './api/testing/assert-same-rows.js';
export { type RunJobOptions, runJob } from './api/testing/run-job.js';
export type { Interval, JsType, Literal, Row, RowOf, Schema, SqlType, Value } from './api/types.js';
export { type Aggregator, type UserDefined, udaf, udf } from './api/user/function.js';
export { type BroadcastValue, broadcastValue, withValues } from './api/user/values.js';
export { Window, type WindowSpec } from './api/window.js';
export { type ErrorCode, QueryError } from './common/errors.js';
