// Commits to an Iceberg table in a REST catalog, which writes the metadata itself.
import { QueryError } from '../../common/errors.js';
import { checkMetadata } from '../../formats/iceberg/metadata.js';
import type { Pointer } from '../../formats/iceberg/pointer.js';
import { type CatalogEntry, nameText, type TableName } from '../catalog.js';
import { NoAnswer, type RestClient } from './client.js';

type Paths = Readonly<{ tables: string; table: string }>;

export function restPointer(
  client: RestClient,
  name: TableName,
  paths: Paths,
  find: () => Promise<CatalogEntry | undefined>,
): Pointer {
  return {
    async load() {
      const entry = await find();
      return entry?.format === 'iceberg'
        ? { uri: entry.uri, metadata: checkMetadata(entry.uri, entry.metadata) }
        : undefined;
    },

    async create({ location, schemas: [schema], 'partition-specs': [spec] }) {
      const body = {
        name: name.name,
        location: location || undefined,
        schema,
        'partition-spec': spec,
        'stage-create': false,
        properties: { 'format-version': '2' },
      };
      const reply = await client
        .post(paths.tables, body)
        .catch(async (error: unknown) =>
          error instanceof NoAnswer && (await find()) ? undefined : Promise.reject(error),
        );
      if (reply?.status === 404)
        throw new QueryError('UNKNOWN_TABLE', `the catalog has no namespace for ${nameText(name)}; make it first`);
      if (reply && reply.status !== 409) client.parse(paths.tables, reply);
    },

    async swap({ requirements, updates }) {
      try {
        const reply = await client.post(paths.table, { identifier: name, requirements, updates });
        // A snapshot's sequence number is stale if another branch has taken it.
        if (
          reply.status === 409 ||
          reply.status === 404 ||
          (reply.status === 400 && /sequence number/.test(reply.text))
        )
          return 'conflict';
        if (reply.status >= 300) client.parse(paths.table, reply);
        return 'committed';
      } catch (error) {
        if (error instanceof NoAnswer) return { unknown: error };
        throw error;
      }
    },
  };
}
