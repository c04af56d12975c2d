/** Whether an object has a property that `{ ...value }` would leave out. A driver may read such a property. */
function hasHiddenProperty(value: object): boolean {
  return Reflect.ownKeys(value).some((key) => !Object.prototype.propertyIsEnumerable.call(value, key));
}

/**
 * Deep-copies a statement's parameter values, so that the caller can safely mutate the originals while the statement
 * is queued. Only arrays, object literals, dates and buffers are copied. Other objects, such as class instances, are
 * kept by reference, because the driver might serialize a copy differently.
 */
export function snapshot<T>(value: T, ancestors: unknown[] = []): T {
  if (typeof value !== "object" || value === null || ancestors.includes(value)) return value;
  if ("toPostgres" in value || "toSqlString" in value) return value;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Buffer.prototype) return Buffer.from(value as unknown as Buffer) as T;
  if (prototype === Date.prototype && Reflect.ownKeys(value).length === 0) {
    return new Date(value as unknown as Date) as T;
  }
  if ("toJSON" in value) return value;
  const path = [...ancestors, value];
  if (prototype === Array.prototype && Object.getOwnPropertySymbols(value).length === 0) {
    return (value as unknown[]).map((item) => snapshot(item, path)) as T;
  }
  if (prototype !== Object.prototype || hasHiddenProperty(value)) return value;
  // Copy with a spread, which keeps symbol keys. They matter because mysql2's `expand` marks its result with one.
  const copy = { ...value } as Record<string, unknown>;
  for (const key of Object.keys(copy)) copy[key] = snapshot(copy[key], path);
  return copy as T;
}
