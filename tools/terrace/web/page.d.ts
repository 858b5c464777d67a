// What the page takes from the server's JSON, and from Chart.js.

interface Finding { severity: 'notice' | 'degraded' | 'damaged'; problem: string; advice: string; command: string }
interface Drive { model: string; serial: string; temperature_celsius: number | null; warning: string | null }
interface Job { id: number; kind: string; done_bytes: number; total_bytes: number; seconds_left: number | null; message: string }
interface Quota { path: string; size_bytes: number | null; files: number | null; used_bytes: number; used_files: number }

interface DiskHealth {
  id: number; path: string; state: string; note: string; class: string; domain: string; leaving: boolean;
  capacity_bytes: number; used_bytes: number; read_errors: number; write_errors: number; checksum_errors: number;
  smart: Drive | null; drives: Drive[];
}

interface Status {
  name: string; mount_point: string; state: 'healthy' | 'degraded' | 'damaged'; failures_tolerated: number;
  fresh: boolean; writable: boolean; total_bytes: number; available_bytes: number; scrubbed_at: number | null;
  findings: Finding[]; damaged_files: string[]; damaged_files_complete: boolean;
  jobs: Job[]; jobs_paused: boolean; policy_queue: number; quotas: Quota[]; disks: DiskHealth[];
}

interface DiskLoad {
  id: number; hot_bytes: number; coded_bytes: number; whole_bytes: number; parity_bytes: number;
  idle_seconds: number; may_be_asleep: boolean;
  woken_by: {path: string | null; program: string | null; job: string | null} | null;
}

interface Stats {
  tiers: Record<'mirrored' | 'cached' | 'coded', {bytes: number; raw_bytes: number}>;
  counters: Record<'destages' | 'demotes' | 'promotions' | 'moved_bytes', number>;
  hot_size_bytes: number; hot_used_bytes: number; whole_bytes: number; dead_bytes: number;
  snapshots: number; snapshot_bytes: number; saved_by_clones_bytes: number; saved_by_compression_bytes: number;
  disks: DiskLoad[];
}

interface Snapshots {
  snapshots: {name: string; created_at: number; automatic: boolean; unique_bytes: number}[];
  held_bytes: number; freeing_bytes: number;
}

interface Level { data_shards: number; parity_shards: number; floor_bytes: number; ceiling_bytes: number }
interface Plan { usable_bytes: number; raw_bytes: number; levels: Level[] }
interface Trouble { kind: 'unmounted' | 'dead' | 'silent' | 'unreachable' | 'offline'; message: string }

interface Overview {
  time: number; shows_names: boolean; trouble: Trouble | null;
  status?: Status; stats?: Stats; plan?: Plan | null; snapshots?: Snapshots;
}

type Point = Record<
    'time' | 'seconds' | 'read_bytes' | 'written_bytes' | 'hot_reads' | 'cold_reads' | 'hot_used_bytes' | 'hot_size_bytes' |
    'used_bytes' | 'available_bytes', number>;
interface Series { step_seconds: number; points: Point[] }
interface PoolHistory { time: number; full_in_seconds: number | null; hour: Series; day: Series; month: Series }

interface Sums { bytes: Record<'mirrored' | 'cached' | 'coded', number>; files: number; redundancy: number | null }
interface Entry extends Sums { name: string; inode: number; directory: boolean }
interface Listing { entries: Entry[]; rest: Sums & {entries: number}; complete: boolean; counted_files: number | null }

interface Answers { overview: Overview; history: PoolHistory; plan: Plan | null; browse: Listing }

interface ChartItem { dataset: {label: string}; parsed: {x: number; y: number} }
declare class Chart {
  constructor(canvas: HTMLElement, configuration: object);
  data: object;
  options: object;
  update(): void;
}
