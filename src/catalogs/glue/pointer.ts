// Commits to an Iceberg table in Glue, whose entry names the current metadata file.
import { randomUUID } from 'node:crypto';
import type { Table } from '@aws-sdk/client-glue';
import { QueryError } from '../../common/errors.js';
import { type Located, readMetadata } from '../../formats/iceberg/locate.js';
import { schemaOf } from '../../formats/iceberg/metadata.js';
import { metadataBody, type Pointer } from '../../formats/iceberg/pointer.js';
import { fieldsOf } from '../../formats/iceberg/schema.js';
import { plainUri } from '../../formats/lake/paths.js';
import { sqlType } from '../../formats/lake/schema.js';
import type { ObjectStore } from '../../store/object-store.js';
import { baseName } from '../../store/uri.js';
import { nameText, type TableName } from '../catalog.js';
import type { Glue } from './client.js';
import { columnsOf, findTable, saveTable } from './tables.js';

export function gluePointer(glue: Glue, name: TableName, store: ObjectStore): Pointer {
  const text = nameText(name);
  let [table, current]: [Table?, Located?] = [];
  return {
    async load() {
      table = await findTable(glue, name);
      const location = table?.Parameters?.metadata_location;
      if (table && !location)
        throw new QueryError('OUTPUT_EXISTS', `${text} is in Glue, and is not an Iceberg table; choose another name`);
      current = location ? await readMetadata(store, text, plainUri(location)) : undefined;
      return current;
    },

    async swap({ metadata }, written) {
      const number = current ? (Number.parseInt(baseName(current.uri).replace(/^v/, ''), 10) || 0) + 1 : 0;
      const path = `${metadata.location.replace(/\/+$/, '')}/metadata/${String(number).padStart(5, '0')}-${randomUUID()}.metadata.json`;
      written.push(plainUri(path));
      await store.write(plainUri(path), metadataBody(metadata, current));
      const fields = fieldsOf(text, metadata, schemaOf(text, metadata));
      const Columns = columnsOf(
        fields.map((field) => ({ name: field.name, type: sqlType(field.type) })),
        table?.StorageDescriptor?.Columns,
      ).map((column, i) => ({
        ...column,
        Parameters: {
          'iceberg.field.id': String(fields[i]?.id),
          'iceberg.field.optional': String(!fields[i]?.isRequired),
          'iceberg.field.current': 'true',
        },
      }));
      const previous = table?.Parameters?.metadata_location;
      try {
        const isSaved = await saveTable(glue, name, table, {
          Parameters: {
            ...table?.Parameters,
            table_type: 'ICEBERG',
            metadata_location: path,
            ...(previous && { previous_metadata_location: previous }),
          },
          StorageDescriptor: { ...table?.StorageDescriptor, Location: metadata.location, Columns },
        });
        return isSaved ? 'committed' : 'conflict';
      } catch (error) {
        if (error instanceof QueryError) throw error;
        return { unknown: error };
      }
    },
  };
}
