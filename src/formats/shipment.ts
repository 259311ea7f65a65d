// How user code travels to the workers: functions as text, with the values that they close over.

/** The version of `Shipment`. */
export const SHIPMENT_FORMAT = 1;

/** A value that JSON holds exactly, or the index of a node. Nodes keep shared and circular values as they were. */
export type Ref = string | number | boolean | null | readonly [node: number];

export type Property = Readonly<{ key: Ref; enumerable: boolean; value?: Ref; get?: Ref; set?: Ref }>;

/** From this line and column of a function's text on, the text came from that line of its file. All count from 1. */
export type Mark = readonly [line: number, column: number, sourceLine: number];

export type FunctionNode = Readonly<{
  kind: 'function';
  form: 'expression' | 'method' | 'class';
  text: string;
  /** The innermost of the scopes that it closes over. */
  scope?: number;
  variables: readonly Readonly<{ scope: number; name: string; value: Ref }>[];
  properties: readonly Property[];
  file: string;
  marks: readonly Mark[];
}>;

export type ValueNode =
  | FunctionNode
  /** An expression over globals alone, such as `10n` or `Math.sqrt`. */
  | Readonly<{ kind: 'global'; code: string }>
  /** An expression over the top-level variables of the bundle. */
  | Readonly<{ kind: 'bundled'; code: string }>
  | Readonly<{ kind: 'module'; module: string; name?: string }>
  | Readonly<{ kind: 'bytes'; type: string; base64: string }>
  | Readonly<{ kind: 'array' | 'set'; items: readonly Ref[] }>
  | Readonly<{ kind: 'map'; entries: readonly (readonly [Ref, Ref])[] }>
  | Readonly<{ kind: 'object'; prototype: Ref; properties: readonly Property[] }>
  | Readonly<{ kind: 'prototype'; of: Ref }>;

export type ScopeNode = Readonly<{ parent?: number; names: readonly string[] }>;

export type Shipment = Readonly<{
  format: number;
  /** Each is a `Definition`. */
  functions: readonly Ref[];
  nodes: readonly ValueNode[];
  scopes: readonly ScopeNode[];
  /** The job file with its imports, if a node needs it. */
  bundle?: string;
}>;
