/** Keeps a digest of a spec the same across releases that add fields. Pure. */
import { isDeepStrictEqual } from 'node:util';
import * as z from 'zod';
import { isRecord } from './stored-status.ts';

/**
 * A parsed value without the fields that are at their default, in the same order. `kept` lists, as dotted paths, the
 * fields whose defaults a released digest already includes; it must never grow.
 */
export function withoutLaterDefaults(schema: z.core.$ZodType, value: unknown, kept: readonly string[]): unknown {
  const strip = (type: z.core.$ZodType, item: unknown, path: string[]): unknown => {
    if (type instanceof z.ZodOptional || type instanceof z.ZodDefault || type instanceof z.ZodPrefault) {
      return strip(type.unwrap(), item, path);
    }
    if (type instanceof z.ZodArray && Array.isArray(item)) return item.map((each) => strip(type.element, each, path));
    if (!(type instanceof z.ZodObject) || !isRecord(item)) return item;
    const entries = Object.entries(item).flatMap(([key, child]) => {
      const field = type.shape[key] as z.ZodType | undefined;
      if (!field) return [[key, child]];
      const isDefault = isDeepStrictEqual(child, field.safeParse(undefined).data);
      return isDefault && !kept.includes([...path, key].join('.')) ? [] : [[key, strip(field, child, [...path, key])]];
    });
    return Object.fromEntries(entries);
  };
  return strip(schema, value, []);
}
