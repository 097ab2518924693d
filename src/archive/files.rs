//! An archive as the tools read it, and the check that all of it can be read.

use super::{Archive, Body, Member, ROOT, Run};
use crate::base::{BLOCK_SIZE, Block, Error, ErrorKind, FileNo, Result, ZERO_BLOCK, invalid};
use crate::container::{IN_BAD_RECORD, Medium};
use crate::files::{
    Budget, Extents, Kind, NameVisitor, ReadFs, Stat, link_target, lookup_by_listing, sealed,
};
use crate::format::Dialect;
use crate::report::{Code, Counts, Findings, OnlyRead, Report, WidePlace};
use crate::text::Mapfile;

/// No directory of a dump is read past this.
const LARGEST_DIRECTORY: u64 = 16 << 20;

fn damaged(why: impl Into<String>) -> Error {
    ErrorKind::Damaged(why.into()).into()
}

impl Member {
    fn runs(&self) -> &[Run] {
        if let Body::Runs { runs, .. } = &self.body { runs } else { &[] }
    }

    /// The runs that have any of its bytes from an offset on.
    fn runs_from(&self, offset: u64) -> impl Iterator<Item = &Run> {
        let first = self.runs().partition_point(|it| it.in_file.end <= offset);
        self.runs()[first..].iter().take_while(|it| it.in_file.start < self.stat.size)
    }
}

impl Archive {
    fn member(&self, file: FileNo) -> Result<&Member> {
        let missing = || {
            damaged(format!("the dump lacks its inode, {file}, as it is incremental or damaged"))
        };
        self.members.get(&file).ok_or_else(missing)
    }

    fn regular_file(&self, file: FileNo) -> Result<&Member> {
        let member = self.member(file)?;
        match member.stat.kind {
            Kind::File => Ok(member),
            Kind::Directory => Err(ErrorKind::IsADirectory.into()),
            _ => Err(invalid("is not of the type file")),
        }
    }

    /// Why some of a file's bytes from `start` to `end` cannot be trusted, if some cannot.
    fn flaw(&self, member: &Member, start: u64, end: u64) -> Option<(Code, String)> {
        let lacks = |byte| (Code::CutOff, format!("the archive lacks its bytes from {byte} on"));
        if self.out_of_step.contains(&member.stat.number) {
            let why =
                "the next header is out of place, so the dump has dropped or repeated records here";
            return Some((Code::BadHeader, why.into()));
        }
        for run in member.runs_from(start).take_while(|it| it.in_file.start < end) {
            let len = run.in_file.end.min(end) - run.in_file.start;
            let held = self.medium.len().saturating_sub(run.at);
            if held < len {
                return Some(lacks(run.in_file.start + held));
            }
            if self.medium.is_in_bad_record(run.at, len) {
                return Some((Code::UnreadSector, format!("a part of it {IN_BAD_RECORD}")));
            }
        }
        let Body::Runs { known, .. } = member.body else { return None };
        (member.stat.kind.holds_blocks() && known < end).then(|| lacks(known))
    }

    fn read_member(&self, member: &Member, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let len = member.stat.size.saturating_sub(offset).min(buffer.len() as u64);
        let end = offset + len;
        buffer[..len as usize].fill(0);
        for run in member.runs_from(offset).take_while(|it| it.in_file.start < end) {
            let (from, to) = (run.in_file.start.max(offset), run.in_file.end.min(end));
            let part = &mut buffer[(from - offset) as usize..(to - offset) as usize];
            self.medium.read_at(run.at + (from - run.in_file.start), part)?;
        }
        self.flaw(member, offset, end)
            .filter(|_| len > 0)
            .map_or(Ok(len as usize), |(_, why)| Err(damaged(why)))
    }

    /// Visits the names that a directory has, whatever gaps there are.
    fn visit_names(&self, directory: FileNo, visit: NameVisitor<'_>) -> Result<()> {
        let member = self.member(directory)?;
        let system = match (&member.body, self.dump) {
            (Body::Names(names), _) => {
                return names.iter().try_for_each(|(name, &file)| visit(name, file));
            }
            (_, Some(system)) if member.stat.is_dir() => system,
            _ => return Err(ErrorKind::NotADirectory.into()),
        };
        let size = member.stat.size.min(LARGEST_DIRECTORY);
        let mut fault = self.flaw(member, 0, member.stat.size).map(|it| it.1);
        for run in member.runs().iter().take_while(|it| it.in_file.start < size) {
            let mut len = run.in_file.end.min(size) - run.in_file.start;
            if system != super::dump::System::V7 {
                len = len.next_multiple_of(BLOCK_SIZE as u64);
            }
            let mut bytes = vec![0; len as usize];
            self.medium.read_at(run.at, &mut bytes)?;
            fault = fault.or(system.visit_names(&bytes, visit)?.map(String::from));
        }
        fault.map_or(Ok(()), |why| Err(damaged(why)))
    }
}

impl sealed::Open for Archive {
    fn has_symlinks(&self) -> bool {
        true
    }

    fn has_dots(&self) -> bool {
        self.dump.is_some()
    }

    /// Each header has a checksum of its own.
    fn is_inode_in_bad_record(&self, _: FileNo) -> bool {
        false
    }
}

impl ReadFs for Archive {
    fn root(&self) -> FileNo {
        ROOT
    }

    fn stat(&self, file: FileNo) -> Result<Stat> {
        Ok(self.member(file)?.stat)
    }

    fn lookup(&self, directory: FileNo, name: &[u8]) -> Result<FileNo> {
        if let Body::Names(names) = &self.member(directory)?.body
            && let Some(&file) = names.get(name)
        {
            return Ok(file);
        }
        lookup_by_listing(self, directory, |own| own == name)
    }

    fn list(&self, directory: FileNo, _: &mut Budget, visit: NameVisitor<'_>) -> Result<()> {
        self.visit_names(directory, visit)?;
        self.gaps.get(&directory).map_or(Ok(()), |gaps| Err(damaged(gaps.join("; "))))
    }

    fn extents(&self, file: FileNo, _: &mut Budget) -> Result<Extents> {
        let member = self.regular_file(file)?;
        let damage = self.flaw(member, 0, member.stat.size).map(|(_, why)| damaged(why));
        let mut extents =
            Extents { len: member.stat.size.min(i64::MAX as u64), stored: Vec::new(), damage };
        for run in member.runs_from(0) {
            let held =
                (run.in_file.end - run.in_file.start).min(self.medium.len().saturating_sub(run.at));
            // A stretch must start at a sector, and may not go back over the one before.
            let floor = extents.stored.last().map_or(0, |it| it.end);
            let start = floor.max(run.in_file.start - run.in_file.start % BLOCK_SIZE as u64);
            if held > 0 && start < extents.len {
                extents.push(start..run.in_file.start + held);
            }
        }
        Ok(extents)
    }

    fn read_at(&self, file: FileNo, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.read_member(self.regular_file(file)?, offset, buffer)
    }

    fn read_link(&self, link: FileNo) -> Result<Vec<u8>> {
        let member = self.member(link)?;
        match &member.body {
            _ if member.stat.kind != Kind::Symlink => Err(invalid("is not a symbolic link")),
            Body::Target(stored) => link_target(member.stat.size, |target| {
                Ok(std::io::Read::read(&mut &stored[..], target)?)
            }),
            _ => link_target(member.stat.size, |target| self.read_member(member, 0, target)),
        }
    }

    fn boot_block(&self) -> Result<Block> {
        let mut block = ZERO_BLOCK;
        if self.dialect == Dialect::Tp {
            self.medium.read_at(0, &mut block)?;
        }
        Ok(block)
    }
}

impl OnlyRead for Archive {
    fn dialect(&self) -> Dialect {
        self.dialect
    }

    fn medium(&self) -> &Medium {
        &self.medium
    }

    /// What an archive lacks shows in its own checksums and lengths.
    fn set_mapfile(&mut self, _: Mapfile) {}

    fn check(&self) -> Result<Report> {
        let (mut findings, mut counts) = (Findings::new(ROOT), Counts::default());
        for why in self.gaps.get(&ROOT).into_iter().flatten() {
            findings.add(Code::BadHeader.unmended(why));
        }
        if !self.members.get(&ROOT).is_some_and(|it| it.stat.is_dir()) {
            findings.add(Code::LostRoot.unmended("the root directory is lost"));
        }
        for (&number, member) in
            self.members.iter().filter(|(number, it)| **number >= ROOT && it.stat.links > 0)
        {
            counts.add_file(member.stat.kind);
            let sectors = |run: &Run| {
                (run.in_file.end - run.in_file.start).div_ceil(BLOCK_SIZE as u64) as u32
            };
            counts.used_blocks =
                member.runs().iter().map(sectors).fold(counts.used_blocks, u32::saturating_add);
            let mut flaw = self.flaw(member, 0, member.stat.size);
            if member.stat.is_dir()
                && let Err(error) = self.check_names(number, &mut findings)
            {
                flaw.get_or_insert((Code::GarbageDirectory, error.to_string()));
            }
            if let Some((code, why)) = flaw {
                let finding = code.unmended(why).inode(number);
                findings.add(if code == Code::BadHeader { finding.losing_data() } else { finding });
            }
        }
        findings.close_stage();
        Ok(Report {
            problems: findings.problems(0),
            counts,
            cautions: Vec::new(),
            warnings: Vec::new(),
        })
    }
}

impl Archive {
    fn check_names(&self, directory: FileNo, findings: &mut Findings) -> Result<()> {
        self.visit_names(directory, &mut |name, file| {
            let place = WidePlace(directory, name.into());
            match self.member(file) {
                _ if matches!(name, b"." | b"..") => {}
                Ok(_) => findings.name(file, place),
                Err(error) => findings
                    .add(Code::DanglingEntry.unmended(error.to_string()).inode(file).place(place)),
            }
            Ok(())
        })
    }
}
