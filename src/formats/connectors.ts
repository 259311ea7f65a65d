import { InternalError, present, QueryError } from '../common/errors.js';
import type { ObjectStore } from '../store/object-store.js';
import type { PartReader, PartReaders, TableReader, TableWriter } from './connector.js';
import { deltaReader } from './delta/reader.js';
import { deltaWriter } from './delta/writer.js';
import { checkOptions, type Destination } from './destination.js';
import { folderReader } from './folder/reader.js';
import { singleFileWriter } from './folder/single-file.js';
import { logsIn, type Survey, surveyOf } from './folder/survey.js';
import { folderWriter } from './folder/writer.js';
import { GENERATED_PARTS } from './generated.js';
import { icebergReader } from './iceberg/reader.js';
import { icebergWriter } from './iceberg/writer.js';
import type { TableFormat, TableSource } from './read-options.js';
import type { Part, TableOpener } from './table.js';

// The first that recognises a table, or accepts a destination, has it. A plain folder comes last.
const READERS: readonly TableReader[] = [deltaReader, icebergReader, folderReader];
const WRITERS: readonly TableWriter[] = [deltaWriter, icebergWriter, singleFileWriter, folderWriter];

const PARTS: PartReaders = Object.assign({}, GENERATED_PARTS, ...READERS.map(({ parts }) => parts));

/** A table that lies at a location, or that a catalog knows. */
export function storedTable(name: string, source: TableSource): TableOpener {
  const open: TableOpener = async (context) => {
    const substitute = context.substitute?.(source);
    if (substitute) return substitute(context);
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
  return Object.assign(open, { stored: { name, source } });
}

export function readerOf({ format }: Part): PartReader {
  return PARTS[format];
}

export function writerOf(destination: Destination): TableWriter {
  return present(WRITERS.find((writer) => writer.accepts(destination)));
}

/** The format of the table whose log lies in a folder, if one does. */
export async function tableFormatAt(store: ObjectStore, uri: string): Promise<TableFormat | undefined> {
  const logs = await logsIn(store, uri);
  return logs.includes('_delta_log') ? 'delta' : logs.includes('metadata') ? 'iceberg' : undefined;
}

/** Finds out what lies at a destination, or what its catalog says of it. It changes nothing. */
export async function resolveDestination(store: ObjectStore, given: Destination): Promise<Destination> {
  const named = given.inCatalog
    ? await (await import('../catalogs/destination.js')).locateInCatalog(store, given)
    : given;
  const { uri, mode, tableFormat, isAnyFormat, inCatalog } = named;
  // In the mode `error`, whatever lies there is refused anyway.
  const found =
    !inCatalog && (tableFormat || (isAnyFormat && mode !== 'error')) ? await tableFormatAt(store, uri) : undefined;
  if (found && tableFormat && found !== tableFormat)
    throw new QueryError('BAD_OPTION', `${uri} is a table of ${found}, and keeps its format; leave out --format`);
  const destination = { ...named, tableFormat: tableFormat ?? found, isAnyFormat: undefined };
  checkOptions(destination);
  return writerOf(destination).resolve?.(store, destination) ?? destination;
}
