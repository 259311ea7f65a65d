// How user code travels to the workers: functions as text, with the values that they close over.

/**
 * The version of `Shipment`. In version 1 a class's text was as written, so it ran its static initializers again, and
 * every variable had a scope.
 */
export const SHIPMENT_FORMAT = 2;

/** A value that JSON holds exactly, or the index of a node. Nodes keep shared and circular values as they were. */
export type Ref = string | number | boolean | null | readonly [node: number];

export type Property = Readonly<{
  key: Ref;
  enumerable: boolean;
  value?: Ref;
  get?: Ref;
  set?: Ref;
  writable?: false;
  configurable?: false;
}>;

/** What any object may have besides the contents of its kind. Without a `prototype`, it has its kind's. */
export type Shape = Readonly<{
  prototype?: Ref;
  properties?: readonly Property[];
  /** The keys that a class's text defines, and that have been deleted since. */
  deleted?: readonly Ref[];
  lock?: 'freeze' | 'seal' | 'preventExtensions';
}>;

/** From this line and column of a function's text on, the text came from that line of its file. All count from 1. */
export type Mark = readonly [line: number, column: number, sourceLine: number];

/** A variable without a scope is the function's own copy. */
export type Variable = Readonly<{ scope?: number; name: string; value: Ref }>;

/** The variable through which a class's text gets its `ClassParts`. */
export const CLASS_PARTS = '$class$';

/** What a class's text would compute as it is defined: what it extends, its computed keys, its private statics. */
export type ClassParts = Readonly<{
  parent?: Ref;
  keys: readonly Ref[];
  statics: readonly Ref[];
  /** Its node says how the methods differ from those in the text. */
  prototype: Ref;
}>;

export type FunctionNode = Readonly<{
  kind: 'function';
  form: 'expression' | 'method' | 'class';
  text: string;
  isSloppy?: boolean;
  /** The innermost of the scopes that it shares with other functions. */
  scope?: number;
  variables: readonly Variable[];
  parts?: ClassParts;
  file: string;
  /** None for a package's function. */
  marks: readonly Mark[];
}>;

export type Contents =
  | FunctionNode
  /** An expression over globals alone, such as `10n` or `Math.sqrt`. */
  | Readonly<{ kind: 'global'; code: string }>
  /** An expression over the top-level variables of the bundle. */
  | Readonly<{ kind: 'bundled'; code: string }>
  /** A value that a test lends to tasks in its own process. */
  | Readonly<{ kind: 'lent'; id: number }>
  | Readonly<{ kind: 'module'; module: string; name?: string; member?: string }>
  /** A `require` for Node's own modules. */
  | Readonly<{ kind: 'require' }>
  /** Version 1 only: a typed array with a buffer of its own. */
  | Readonly<{ kind: 'bytes'; type: string; base64: string }>
  /** Bytes outside the parts are zero. */
  | Readonly<{ kind: 'buffer'; length: number; parts: readonly (readonly [offset: number, base64: string])[] }>
  | Readonly<{ kind: 'view'; type: string; buffer: Ref; offset: number; length: number }>
  | Readonly<{ kind: 'array' | 'set' | 'weakSet'; items: readonly Ref[] }>
  | Readonly<{ kind: 'map' | 'weakMap'; entries: readonly (readonly [Ref, Ref])[] }>
  | Readonly<{ kind: 'object' }>
  /** Some exports of a module. Reading another is an error. */
  | Readonly<{ kind: 'namespace'; omitted: readonly string[] }>
  | Readonly<{ kind: 'prototype'; of: Ref }>
  | Readonly<{ kind: 'bound'; target: Ref; receiver: Ref; args: readonly Ref[] }>
  | Readonly<{ kind: 'proxy'; target: Ref; handler: Ref }>
  /** What `make` returns for `values`. */
  | Readonly<{ kind: 'made'; make: Ref; values: Ref }>
  /** Stored beside the code, under the SHA-256 of its bytes. */
  | Readonly<{ kind: 'broadcast'; hash: string }>;

export type ValueNode = Contents & Shape;

export type ScopeNode = Readonly<{ parent?: number; names: readonly string[] }>;

/** What the program has added to its process, and its functions need. A variable that is null was deleted. */
export type Ambient = Readonly<{
  env: Readonly<Record<string, string | null>>;
  properties: readonly Readonly<{ of: Ref; property: Property }>[];
}>;

export type Shipment = Readonly<{
  format: number;
  /** Each is a `Definition`. */
  functions: readonly Ref[];
  nodes: readonly ValueNode[];
  scopes: readonly ScopeNode[];
  ambient?: Ambient;
  /** The job file with its imports, if a node needs it. */
  bundle?: string;
}>;

/** A shipment, and the bytes of its broadcast values by their hashes. */
export type Packed = Readonly<{ shipment: Shipment; broadcasts: ReadonlyMap<string, Uint8Array> }>;
