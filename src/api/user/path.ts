/** How a value was reached from a user function. */
export type Path = Readonly<{
  /** The function, as messages name it. */
  owner: string;
  /** The value, as the user would write it. */
  label: string;
  /** An expression for it, if it lies under a top-level variable. */
  code?: string;
  /** Whether it lies inside a package, whose names would mean nothing to the user. The label then grows no more. */
  isInside?: boolean;
  /** Whether it was handed over with `withValues`, so that the inspector must not be used. */
  isExplicit?: boolean;
}>;

export function member(path: Path, key: PropertyKey): Path {
  if (typeof key === 'symbol') return unnamed(path);
  const step = /^[A-Za-z_$][\w$]*$/.test(String(key)) ? `.${key}` : `[${JSON.stringify(key)}]`;
  return { ...path, label: path.isInside ? path.label : path.label + step, code: path.code && path.code + step };
}

export function nth(path: Path, method: 'keys' | 'values', i: number): Path {
  return { ...path, code: path.code && `[...${path.code}.${method}()][${i}]` };
}

/** The path of something that a value holds, and that no expression reaches. */
export const unnamed = (path: Path): Path => ({ ...path, code: undefined });
