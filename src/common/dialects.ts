export const DIALECTS = ['duckdb', 'spark'] as const;

/** The engine whose meaning SQL text and the API's functions have. */
export type DialectName = (typeof DIALECTS)[number];
