import { InternalError, present } from '../common/errors.js';
import type { PartReader, PartReaders, TableReader, TableWriter } from './connector.js';
import { deltaReader } from './delta/reader.js';
import type { Destination } from './destination.js';
import { folderReader } from './folder/reader.js';
import { singleFileWriter } from './folder/single-file.js';
import { type Survey, surveyOf } from './folder/survey.js';
import { folderWriter } from './folder/writer.js';
import { GENERATED_PARTS } from './generated.js';
import { icebergReader } from './iceberg/reader.js';
import type { TableSource } from './read-options.js';
import type { Part, TableOpener } from './table.js';

// The first that recognises a table, or accepts a destination, has it. A plain folder comes last.
const READERS: readonly TableReader[] = [deltaReader, icebergReader, folderReader];
const WRITERS: readonly TableWriter[] = [singleFileWriter, folderWriter];

const PARTS: PartReaders = Object.assign({}, GENERATED_PARTS, ...READERS.map(({ parts }) => parts));

/** A table that lies at a location, or that a catalog knows. */
export function storedTable(name: string, source: TableSource): TableOpener {
  return async (context) => {
    if (source.catalog) return (await import('../catalogs/open.js')).openInCatalog(name, source, context);
    let look: Promise<Survey> | undefined;
    const survey = () => {
      look ??= surveyOf(context, source.uri);
      return look;
    };
    for (const reader of READERS)
      if (await reader.recognises(source, survey)) return reader.open(name, source, context, survey);
    throw new InternalError('no reader took the table');
  };
}

export function readerOf({ format }: Part): PartReader {
  return PARTS[format];
}

export function writerOf(destination: Destination): TableWriter {
  return present(WRITERS.find((writer) => writer.accepts(destination)));
}
