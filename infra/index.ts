export { Dovetail, type DovetailProps } from './dovetail.js';
export { DovetailJob, type DovetailJobProps } from './job-state.js';
export type { DovetailMetrics } from './metrics.js';
export { DovetailQuery, type DovetailQueryProps } from './query-state.js';
