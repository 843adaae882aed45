<!-- A body on two driven spheres, with a frictionless ball at each end. -->
<mujoco>
  <option timestep="{step}" integrator="implicitfast" cone="elliptic" impratio="5"/>
  <default>
    <geom solref="0.006 1" contype="1" conaffinity="0"/>
    <default class="wheel">
      <joint axis="0 1 0" armature="{rotor_inertia}" solreffriction="0.004 1" solimpfriction="0.99 0.999 0.001"/>
      <geom mass="{wheel_mass}" friction="{traction}" condim="3"/>
    </default>
    <general biastype="affine" biasprm="0 0 -{damping}" forcerange="-{max_torque} {max_torque}"/>
  </default>
  <worldbody>
    <geom type="plane" size="0 0 1" friction="0" contype="0" conaffinity="1"/>
    <body pos="0 0 {wheel_radius}">
      <freejoint/>
      <inertial pos="{behind} 0 0" mass="{mass}" diaginertia="{tilt_inertia} {tilt_inertia} {inertia}"/>
      <geom size="{ball}" pos="-{half_track} 0 -{ball}" condim="1" priority="1"/>
      <geom size="{ball}" pos="{half_track} 0 -{lifted}" condim="1" priority="1"/>
      <body pos="0 -{half_track} 0" childclass="wheel">
        <joint name="r" frictionloss="{frictions[0]}"/>
        <geom size="{radii[0]}"/>
      </body>
      <body pos="0 {half_track} 0" childclass="wheel">
        <joint name="l" frictionloss="{frictions[1]}"/>
        <geom size="{radii[1]}"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <general joint="r" gainprm="{torques[0]}"/>
    <general joint="l" gainprm="{torques[1]}"/>
  </actuator>
</mujoco>
