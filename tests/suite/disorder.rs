//! A sound disk whose sectors lie in an unknown order is not a damaged disk.

use fastrand::Rng;
use v6fs::check::{CheckOptions, Policy, Rebuild};
use v6fs::tree::Tree;
use v6fs::{Advice, Builder, ErrorKind, OpenOptions, SectorOrder, Size};

use crate::finding::real;
use crate::repair::damage::Sound;
use crate::repair::repair;
use crate::support::faults::{real_disks, scattered};
use crate::support::raw::{Raw, block_at};
use crate::support::{Sandbox, cases, noise};

/// How a drive, or a program that reads one, might lay the sectors out.
#[derive(Debug)]
struct Order {
    sector_size: usize,
    per_track: usize,
    interleave: usize,
    /// How much further each track is turned than the last, and how far all are.
    skew: usize,
    turn: usize,
    /// So many tracks at the start lie as in a plain image.
    plain_tracks: usize,
    /// The file has one side after the other, the second perhaps from the inside out.
    sides: Option<bool>,
    /// So many tracks at the start of the file, and sectors at the end of each track, are unused.
    skipped_tracks: usize,
    spare_sectors: usize,
}

impl Order {
    fn random(rng: &mut Rng) -> Self {
        let per_track = rng.choice([8, 9, 10, 12, 15, 16, 18, 22, 26, 40]).unwrap();
        let mut sometimes = |most| if rng.bool() { rng.usize(1..most) } else { 0 };
        Self {
            per_track,
            interleave: 1 + sometimes(per_track - 1),
            skew: sometimes(per_track),
            turn: sometimes(per_track),
            plain_tracks: sometimes(12),
            skipped_tracks: sometimes(3),
            sides: (rng.u8(..3) == 0).then(|| rng.bool()),
            spare_sectors: usize::from(rng.u8(..5) == 0),
            sector_size: rng.choice([128, 256, 512, 512, 512, 1024]).unwrap(),
        }
    }

    fn is_only_an_offset(&self) -> bool {
        (self.interleave, self.skew, self.turn, self.spare_sectors) == (1, 0, 0, 0)
            && self.sides.is_none()
    }

    fn apply(&self, disk: &[u8]) -> Vec<u8> {
        let mut places = Vec::new();
        let mut place = 0;
        for _ in 0..self.per_track {
            while places.contains(&place) {
                place = (place + 1) % self.per_track;
            }
            places.push(place);
            place = (place + self.interleave) % self.per_track;
        }
        let tracks = disk.len().div_ceil(self.sector_size * self.per_track).next_multiple_of(2);
        let stride = self.per_track + self.spare_sectors;
        let mut file = vec![0; (tracks + self.skipped_tracks) * stride * self.sector_size];
        for (nth, sector) in disk.chunks(self.sector_size).enumerate() {
            let (track, mut place) = (nth / self.per_track, nth % self.per_track);
            if track >= self.plain_tracks {
                place = (places[place] + self.skew * track + self.turn) % self.per_track;
            }
            let track = match self.sides {
                None => track,
                Some(_) if track < tracks / 2 => 2 * track,
                Some(true) => 2 * (tracks - 1 - track) + 1,
                Some(false) => 2 * (track - tracks / 2) + 1,
            };
            let at = ((track + self.skipped_tracks) * stride + place) * self.sector_size;
            file[at..at + sector.len()].copy_from_slice(sector);
        }
        file
    }
}

/// What is wrong with how the ways to repair treat this file, if anything is.
fn harm_done(file: &[u8], offset: u32) -> Option<String> {
    let mut insisting = OpenOptions::new();
    insisting.offset(offset).sector_order(SectorOrder::Flat);
    for (how, mut options) in [("plain", OpenOptions::new()), ("insisting", insisting)] {
        options.write(true);
        let rebuilt = options.open_bytes_rebuilding(file.to_vec(), Rebuild::default());
        for (way, opened) in [("open", options.open_bytes(file.to_vec())), ("rebuild", rebuilt)] {
            match opened {
                Ok(mut fs) => {
                    let outcome = fs.repair(Policy::All, CheckOptions::default());
                    if outcome.is_ok_and(|report| !report.is_clean()) {
                        return Some(format!("{how} {way}: it was taken for damaged"));
                    }
                }
                Err(error) if error.advice().contains(&Advice::RebuildSuperblock) => {
                    return Some(format!("{how} {way}: rebuilding is advised"));
                }
                Err(_) => {}
            }
        }
    }
    None
}

fn assert_no_order_is_repaired(disks: &[Vec<u8>], runs: u64) {
    let mut failures = Vec::new();
    for seed in 0..runs {
        let order = Order::random(&mut Rng::with_seed(seed));
        let skipped = order.skipped_tracks * (order.per_track + order.spare_sectors);
        let file = order.apply(&disks[seed as usize % disks.len()]);
        let harm = (!order.is_only_an_offset())
            .then(|| harm_done(&file, (skipped * order.sector_size / 512) as u32));
        failures.extend(harm.flatten().map(|why| format!("seed {seed}: {why}; {order:?}")));
    }
    assert!(failures.is_empty(), "{} of {runs}:\n{}", failures.len(), failures.join("\n"));
}

#[test]
fn no_repair_touches_a_disk_in_an_unknown_order() {
    let disks: Vec<_> = (0..3).map(|seed| Sound::new(seed, 1500, None).raw.0).collect();
    assert_no_order_is_repaired(&disks, cases(60));
}

#[test]
fn last_blocks_tell_where_the_only_directory_is_in_place() {
    let mut fs = Builder::new().size(Size::blocks(700)).in_memory(&Tree::new()).unwrap();
    for nth in 0..100 {
        fs.write(format!("/{nth}"), "text\n".repeat(7 + 3 * nth)).unwrap();
    }
    let mut disk = fs.to_bytes().unwrap();
    disk.chunks_exact_mut(10 * 512).skip(3).for_each(|track| track.rotate_right(3 * 512));
    assert_eq!(harm_done(&disk, 0), None);
}

#[test]
#[ignore = "needs the real disks"]
fn no_repair_touches_a_real_disk_in_an_unknown_order() {
    let mut disks: Vec<_> = real_disks().into_iter().map(|raw| raw.0).collect();
    disks.push(scattered(&Raw(disks[0].clone()), 3).0);
    disks.extend(["tape-doc.dsk", "power-cut.dsk", "v5-big.dsk.gz"].map(real));
    assert_no_order_is_repaired(&disks, cases(180));
}

#[test]
#[ignore = "needs the real disks"]
fn the_tools_say_that_the_sectors_are_out_of_order_and_write_nothing() {
    let mut turned = real("bell-src.dsk");
    turned.chunks_exact_mut(12 * 512).skip(1).for_each(|track| track.rotate_right(5 * 512));
    // With its last track cut off, a floppy of Venix is not known by its length.
    let venix = real("kin/venix-pc.img.gz")[..79 * 9 * 512].to_vec();
    for image in [turned, venix] {
        let sandbox = Sandbox::new();
        sandbox.write("a.dsk", image);
        let cause = "in an order that we do not know";
        for mode in ["-n", "-p", "-y", "-y --rebuild-superblock", "-y -o b.dsk"] {
            let command = format!("v6fsck {mode} a.dsk");
            sandbox.refuses(8, "a.dsk", &command, &[cause]);
            assert!(!sandbox.run(&command).err.contains("v6fsck -"), "{command}");
        }
        sandbox.refuses(8, "a.dsk", "v6fsck -y --sector-order flat a.dsk", &[cause]);
        sandbox.refuses(1, "a.dsk", "v6edit --sector-order flat a.dsk mkdir /x", &[cause]);
        sandbox.refuses(1, "a.dsk", "v6cp -r a.dsk:/ out", &[cause]);
        sandbox.ok("test ! -e b.dsk -a ! -e out");
    }
    let sandbox = Sandbox::new();
    sandbox.write("a.dsk", &real("kin/venix-pc.img.gz")[..79 * 9 * 512]);
    sandbox.exits(0, "v6stat --sector-order flat --block 1 a.dsk").says(&["warning", "an order"]);
}

#[test]
#[ignore = "needs the real disks"]
fn a_disk_that_is_really_ruined_is_still_repaired() {
    let mut disks = real_disks();
    disks.push(scattered(&disks[1], 3));
    let mut refusals = Vec::new();
    for seed in 0..cases(48) {
        let mut rng = Rng::with_seed(seed);
        let mut raw = disks[seed as usize % disks.len()].clone();
        // From a tenth to two thirds of the tracks are lost, those of the inode table among them.
        let share = rng.u8(25..170);
        for (nth, track) in raw.0[block_at(3).start..].chunks_mut(12 * 512).enumerate() {
            if rng.u8(..) < share {
                let fill = [vec![0; track.len()], noise(nth as u64, track.len())];
                track.copy_from_slice(&fill[seed as usize / 6 % 2]);
            }
        }
        match repair(&raw, Policy::All) {
            Ok((_, repaired)) => assert_eq!(repaired.complaints(), [""; 0], "seed {seed}"),
            Err(error) => refusals.push(format!("seed {seed}: {error}")),
        }
    }
    assert!(refusals.is_empty(), "{}", refusals.join("\n"));
}

#[test]
fn a_way_past_a_failure_is_advised_only_if_it_would_work() {
    let advice = |bytes: Vec<u8>| {
        let error = OpenOptions::new().open_bytes(bytes).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::NotV6(_) | ErrorKind::UnknownSectorOrder(_)));
        error.advice().to_vec()
    };
    assert_eq!(advice(noise(1, 100_000)), []);
    assert_eq!(advice(noise(1, 256_256)), []);
    let mut raw = Sound::new(0, 1500, None).raw;
    raw.0[block_at(1)].fill(0);
    assert_eq!(advice(raw.0), [Advice::RebuildSuperblock]);
}
