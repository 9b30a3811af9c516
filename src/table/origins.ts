/** A mount's `origin`: the path in a source root that it shows, or the image behind its loop device. */
import { readFileSync } from 'node:fs'
import { basename } from 'node:path/posix'
import { isBeneath } from '../common/paths.js'
import { fromBytes } from '../kernel/bytes.js'
import { parseLine, type Parsed } from './mountinfo.js'
import { locate, regionsOf, type Region } from './regions.js'
import { rowOf, type Row } from './rows.js'

/** The service's own directories, by their real paths. */
export interface OriginPlaces {
  roots: string[]
  sourceRoots: string[]
}

/** sysfs answers from memory, whatever state the image's filesystem is in. */
export function imageBehind({ source }: Pick<Parsed, 'source'>, { roots, sourceRoots }: OriginPlaces): string | undefined {
  if (!/^\/dev\/loop\d+$/.test(source)) return undefined
  try {
    const path = fromBytes(readFileSync(`/sys/block/${basename(source)}/loop/backing_file`)).slice(0, -1)
    return [...roots, ...sourceRoots].some((root) => isBeneath(path, root)) && !path.endsWith(' (deleted)') ? path : undefined
  } catch {
    return undefined
  }
}

/** Adds origins to the rows of one reading after another. A row that stands keeps what it was given. */
export class RowOrigins {
  #regions: Region[] = []
  #known = new WeakMap<Row, Row>()
  #last: { plain: readonly Row[], rows: readonly Row[] } | undefined

  constructor(private readonly places: OriginPlaces) {}

  all(plain: readonly Row[]): readonly Row[] {
    if (this.#last?.plain === plain) return this.#last.rows
    const regions = regionsOf(plain, this.places.sourceRoots)
    const isSame = ({ mount, root, path }: Region, other?: Region): boolean => mount.device === other?.mount.device && root === other.root && path === other.path
    if (regions.length !== this.#regions.length || !regions.every((region, index) => isSame(region, this.#regions[index]))) this.#known = new WeakMap()
    this.#regions = regions
    const devices = new Set(regions.map(({ mount }) => mount.device))
    this.#last = { plain, rows: plain.map((row) => devices.has(row.device) || row.source.startsWith('/dev/loop') ? this.one(row) : row) }
    return this.#last.rows
  }

  one(row: Row): Row {
    let known = this.#known.get(row)
    if (!known) {
      const managed = this.places.roots.some((root) => isBeneath(row.target, root))
      const origin = managed ? locate(this.#regions, row)?.path ?? imageBehind(row, this.places) : undefined
      this.#known.set(row, known = origin === undefined || origin === row.target ? row : rowOf(parseLine(row.line) as Parsed, row, origin))
    }
    return known
  }
}
